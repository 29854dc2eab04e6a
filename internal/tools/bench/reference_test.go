//go:build clients && mpi

package bench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPatternsAreThoseOfWorkloadsC(t *testing.T) {
	dump := filepath.Join(t.TempDir(), "dump")
	out, err := exec.CommandContext(t.Context(), "mpicc.mpich", "-O1", "-o", dump, "testdata/dump.c").CombinedOutput()
	require.NoError(t, err, "%s", out)

	const size, side = 3_000_001, 72
	theirBlank := binary.NativeEndian.AppendUint64(nil, math.Float64bits(-1))
	for _, p := range patterns {
		for _, ranks := range []int{2, 5, 12} {
			theirs, err := exec.CommandContext(t.Context(), dump, p.name, fmt.Sprint(size), fmt.Sprint(side), fmt.Sprint(ranks)).Output()
			require.NoError(t, err)
			var ours []byte
			for _, s := range shares(t, p, size, 8, ranks) {
				ours, err = binary.Append(ours, binary.NativeEndian, []int64{s.total, s.cells, s.calls, s.piece})
				require.NoError(t, err)
				ours = append(ours, bytes.ReplaceAll(s.content(8), bytes.Repeat([]byte{0xff}, 8), theirBlank)...)
			}
			require.True(t, bytes.Equal(theirs, ours), "%s on %d ranks", p.name, ranks)
		}
	}
}
