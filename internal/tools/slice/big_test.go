//go:build big

package slice

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/npyfile"
)

// TestPastFourGiB mirrors and transposes a sparse matrix with a few marked elements.
func TestPastFourGiB(t *testing.T) {
	const rows, cols = 20_011, 27_001
	job := Job{Input: filepath.Join(t.TempDir(), "in"), Output: filepath.Join(t.TempDir(), "out"), Index: "::-1", Order: FortranOrder}
	header := npyfile.Header{Dtype: npyfile.Native('u', 8), Shape: []int64{rows, cols}}.Encode()
	offset := int64(len(header))
	in, err := os.Create(job.Input)
	require.NoError(t, err)
	defer in.Close()
	_, err = in.Write(header)
	require.NoError(t, err)
	marks, r := []int64{1, rows*cols - 1}, rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		marks = append(marks, r.Int64N(rows*cols))
	}
	for _, k := range marks {
		_, err = in.WriteAt(binary.NativeEndian.AppendUint64(nil, uint64(k)), offset+8*k)
		require.NoError(t, err)
	}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	require.NoError(t, run(t, 8, job))
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(processMemory*5/4))

	out, err := os.Open(job.Output)
	require.NoError(t, err)
	defer out.Close()
	for _, k := range marks {
		var b [8]byte
		_, err = out.ReadAt(b[:], offset+8*(k%cols*rows+rows-1-k/cols))
		require.NoError(t, err)
		require.EqualValues(t, k, binary.NativeEndian.Uint64(b[:]))
	}
}
