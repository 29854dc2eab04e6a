package ionode_test

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

func TestCallsOnNamesStayInTheRoot(t *testing.T) {
	top, ctx := t.TempDir(), t.Context()
	for _, dir := range []string{"/root", "/outside", "/outside/dir"} {
		require.NoError(t, os.Mkdir(top+dir, 0o700))
	}
	require.NoError(t, os.WriteFile(top+"/outside/file", nil, 0o600))
	require.NoError(t, os.WriteFile(top+"/root/file", nil, 0o600))
	require.NoError(t, os.Symlink("file", top+"/outside/link"))
	require.NoError(t, os.Symlink("../outside", top+"/root/out"))
	c := ionodetest.Start(t, 1, ionode.Config{Root: top + "/root"})

	for _, way := range []string{c.Name("../outside/"), c.Name("out/")} {
		_, statErr := storage.Stat(ctx, way+"file")
		_, linkErr := storage.Readlink(ctx, way+"link")
		var listErr error
		for _, err := range storage.List(ctx, way) {
			listErr = err
		}
		for i, err := range []error{
			statErr, linkErr, listErr, storage.Mkdir(ctx, way+"new"), storage.RemoveDir(ctx, way+"dir"), storage.SyncDir(ctx, way),
			storage.Symlink(ctx, "file", way+"new"), storage.Symlink(ctx, "../outside", c.Name("new")), storage.Symlink(ctx, top, c.Name("new")),
			storage.Copy(ctx, way+"file", c.Name("new"), storage.Options{}), storage.Copy(ctx, c.Name("file"), way+"new", storage.Options{}),
		} {
			assert.ErrorIs(t, err, fs.ErrPermission, "call %d through %s", i, way)
		}
	}
	assert.Error(t, storage.RemoveDir(ctx, c.Name("")))
	for dir, want := range map[string]int{"/root": 2, "/outside": 3} {
		entries, err := os.ReadDir(top + dir)
		require.NoError(t, err)
		assert.Len(t, entries, want)
	}
}

func TestListingTakesPages(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{})
	var want, got []string
	for i := range 2*protocol.PageLength + 1 {
		want = append(want, fmt.Sprint(i, strings.Repeat("n", 250)))
		require.NoError(t, os.WriteFile(c.Root+"/"+want[i], nil, 0o600))
	}
	for info, err := range storage.List(t.Context(), c.Name("")) {
		require.NoError(t, err)
		got = append(got, info.Name)
	}
	assert.ElementsMatch(t, want, got)
}
