package filecopy

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	_ "github.com/collio/collio/storage/s3"
)

func TestAnArchiveDoesNotTakeInItsLock(t *testing.T) {
	dir := s3test.Fake(t).Use(t) + "d"
	require.NoError(t, copyOne(t.Context(), put(t, t.TempDir()+"/a", []byte("a")), dir+"/a"))
	require.NoError(t, new(Copier).Pack(t.Context(), []string{dir}, dir+"/all.tar", true))
	var names []string
	require.NoError(t, Unpacker{Archive: dir + "/all.tar"}.List(t.Context(), func(e Entry) error {
		names = append(names, e.Name)
		return nil
	}))
	require.Equal(t, []string{"a"}, names)
}
