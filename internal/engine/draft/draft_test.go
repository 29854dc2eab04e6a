package draft

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// replace has three ranks write "H012". after, if set, then runs on the last.
func replace(t *testing.T, s Spec, after func(Draft) error) error {
	s.Header = []byte("H")
	return transport.Run(t.Context(), 3, func(ctx context.Context, c transport.Comm) error {
		return Write(ctx, c, s, func(d Draft) error {
			f, err := storage.Open(ctx, d.Name, storage.Options{Write: true})
			if err != nil {
				return err
			}
			defer f.Close(ctx)
			_, err = f.WriteList(ctx, storage.IOD{
				Memory: [][]byte{{byte('0' + c.Rank())}}, File: []storage.Extent{{Offset: int64(1 + c.Rank()), Length: 1}},
			})
			if err == nil && after != nil && c.Rank() == 2 {
				err = after(d)
			}
			return err
		})
	})
}

func older(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "a")
	require.NoError(t, os.WriteFile(path, []byte("older and longer"), 0o600))
	return path
}

func requireAlone(t *testing.T, path, want string) {
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

func TestPermissionsAreKept(t *testing.T) {
	for _, perm := range []fs.FileMode{0o600, 0o666, 0o750} {
		path := older(t)
		require.NoError(t, os.Chmod(path, perm))
		require.NoError(t, replace(t, Spec{Name: path}, func(d Draft) error {
			assert.True(t, d.Sync)
			info, err := os.Stat(d.Name)
			if err == nil {
				assert.Zero(t, info.Mode().Perm()&^perm, "the draft is as private as the file")
			}
			return err
		}))
		requireAlone(t, path, "H012")
		info, err := os.Stat(path)
		require.NoError(t, err)
		assert.Equal(t, perm, info.Mode())
	}
}

func TestLinksAreFollowed(t *testing.T) {
	for _, target := range []string{older(t), filepath.Join(t.TempDir(), "not yet")} {
		link := filepath.Join(t.TempDir(), "link")
		require.NoError(t, os.Symlink(target, link))
		require.NoError(t, replace(t, Spec{Name: link}, nil))
		requireAlone(t, target, "H012")
		got, err := os.Readlink(link)
		require.NoError(t, err)
		assert.Equal(t, target, got)
	}
}

func TestLongestName(t *testing.T) {
	path := filepath.Join(t.TempDir(), strings.Repeat("温", 85))
	require.NoError(t, replace(t, Spec{Name: path}, nil))
	requireAlone(t, path, "H012")
}

func TestFailureKeepsTheOlderFile(t *testing.T) {
	path := older(t)
	require.ErrorIs(t, replace(t, Spec{Name: path}, func(Draft) error { return syscall.EDQUOT }), syscall.EDQUOT)
	requireAlone(t, path, "older and longer")
	require.ErrorContains(t, replace(t, Spec{Name: path}, func(Draft) error { panic("a bug") }), "a bug")
	requireAlone(t, path, "older and longer")
}

func TestBadTargets(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, syscall.Mkfifo(dir+"/fifo", 0o600))
	require.NoError(t, os.Symlink("loop", dir+"/loop"))
	cases := map[string]string{
		"":             "not the name of a file",
		dir + "/new/":  "not the name of a file",
		dir:            "is a directory",
		dir + "/fifo":  "not a regular file",
		dir + "/loop":  "symbolic links",
		dir + "/no/ne": "cannot create " + dir + "/no/ne: no such file",
	}
	if os.Geteuid() != 0 { // root may write anything
		path := older(t)
		require.NoError(t, os.Chmod(path, 0o400))
		cases[path] = "permission denied"
	}
	for name, want := range cases {
		assert.ErrorContains(t, replace(t, Spec{Name: name}, nil), want)
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 2)
}

func TestDriverThatCannotRename(t *testing.T) {
	path, driver := older(t), faulty.New()
	driver.Inject(faulty.Every(faulty.Rename), faulty.Fail(errors.ErrUnsupported))
	name := driver.Name(path)

	require.ErrorContains(t, replace(t, Spec{Name: name, Source: name}, nil), "also the input")
	requireAlone(t, path, "older and longer")

	require.NoError(t, replace(t, Spec{Name: name}, nil))
	requireAlone(t, path, "H012")
	writes := driver.Calls(faulty.Write)
	assert.Zero(t, writes[len(writes)-1].Extents[0].Offset, "the header is last")

	require.Error(t, replace(t, Spec{Name: name}, func(Draft) error { return syscall.EIO }))
	assert.NoFileExists(t, path)
}
