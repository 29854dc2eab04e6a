package mem

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

func TestConformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) string { return prefix + t.Name() + "/" })
}

func create(t *testing.T, name, content string, offset int64) *file {
	f, err := storage.Open(t.Context(), prefix+name, storage.Options{Write: true, Create: true, Exclusive: true})
	require.NoError(t, err)
	_, err = f.WriteList(t.Context(), storage.IOD{
		Memory: [][]byte{[]byte(content)}, File: []storage.Extent{{Offset: offset, Length: int64(len(content))}},
	})
	require.NoError(t, err)
	return f.(*file)
}

func TestPagesFollowTheData(t *testing.T) {
	f := create(t, "far", "x", math.MaxInt64-1)
	require.NoError(t, storage.Remove(t.Context(), prefix+"far"))
	require.Len(t, f.pages, 1)
	require.NoError(t, f.Truncate(t.Context(), 1<<40))
	require.Empty(t, f.pages)
}

func TestOpenFilesOutliveTheirNames(t *testing.T) {
	files := map[string]*file{"moved": create(t, "a", "moved", 0), "replaced": create(t, "b", "replaced", 0)}
	require.NoError(t, storage.Rename(t.Context(), prefix+"a", prefix+"b"))
	require.NoError(t, storage.Remove(t.Context(), prefix+"b"))
	files["reborn"] = create(t, "b", "reborn", 0)
	require.NoError(t, storage.Remove(t.Context(), prefix+"b"))
	for want, f := range files {
		buffer := make([]byte, 10)
		got, err := f.ReadList(t.Context(), storage.IOD{Memory: [][]byte{buffer}, File: []storage.Extent{{Length: 10}}})
		require.NoError(t, err)
		require.Equal(t, want, string(buffer[:got.Moved]))
	}
}
