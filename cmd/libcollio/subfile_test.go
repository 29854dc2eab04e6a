//go:build mpi && clients

package main

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

func TestAHintsFileMakesASubfiledArray(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		dir := t.TempDir()
		name, hints := filepath.Join(dir, "a"), filepath.Join(dir, "hints")
		text := "collio_subfile_shape 600 x 1000\ncollio_subfile_chunk 100,300\ncollio_subfile_element 4\ncollio_subfile_compression zstd\n"
		require.NoError(t, os.WriteFile(hints, []byte(text), 0o600))
		h.launch(t, mpitest.Job{}, append(h.preload(t), "COLLIO_HINTS="+hints), h.compile(t, "ionode.c"), name).usedCollio(t)

		f, err := subfile.Open(t.Context(), name, storage.Options{Read: true}, subfile.Layout{})
		require.NoError(t, err)
		defer f.Close(t.Context())
		require.Equal(t, subfile.Layout{Shape: []int64{600, 1000}, Chunk: []int64{100, 300}, Element: 4, Zstd: true}, f.Layout())
		data := make([]byte, h.ranks*100*3000*4+1)
		got, err := f.ReadList(t.Context(), storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Length: int64(len(data))}}})
		require.NoError(t, err)
		require.EqualValues(t, len(data)-1, got.Moved)
		for i := range len(data) / 4 {
			if got := binary.NativeEndian.Uint32(data[4*i:]); got != uint32(i) {
				t.Fatalf("value %d of the array is %d", i, got)
			}
		}
	})
}
