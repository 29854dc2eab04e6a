package storage_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix"
	"github.com/collio/collio/storage/storagetest"
)

// bare is the mem driver with every optional ability hidden.
type bare struct{}

func init() { storage.Register("bare", bare{}) }

func (bare) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f, err := storage.Open(ctx, "mem://"+path, o)
	if err != nil {
		return nil, err
	}
	return struct{ storage.File }{f}, nil
}

func (bare) Remove(ctx context.Context, path string) error { return storage.Remove(ctx, "mem://"+path) }

func TestFallbacksConform(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) string { return "bare://" + t.Name() + "/" })
}

func TestOnlyKnownSchemesAreSpecial(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"mem:", "gs:", "MEM:"} {
		require.NoError(t, os.Mkdir(dir, 0o777))
	}
	for name, path := range map[string]string{
		"file://a": "a", "mem:b": "mem:b", "mem:/c": "mem:/c", "./mem://d": "mem:/d", "gs://e": "gs:/e",
		"MEM://f": "MEM:/f", "file://mem://g": "mem:/g", "nfs:h": "nfs:h",
	} {
		f, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
		require.NoError(t, err)
		require.NoError(t, f.Close(t.Context()))
		require.FileExists(t, path, name)
		require.Equal(t, storage.Canonical(path), storage.Canonical(name))
	}
}

func TestRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	_, err := storage.Open(t.Context(), "gs://bucket/key", storage.Options{Read: true})
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.ErrorContains(t, err, "no driver for gs://")

	require.NoError(t, os.Mkdir("hsm:", 0o777))
	_, err = storage.Open(t.Context(), "hsm://a", storage.Options{Write: true, Create: true})
	require.ErrorContains(t, err, `import _ "github.com/collio/collio/storage/hsm"`)
	require.NoFileExists(t, "hsm:/a")

	_, err = storage.Open(t.Context(), "a", storage.Options{Create: true})
	require.ErrorIs(t, err, fs.ErrInvalid)
	require.NoFileExists(t, "a")

	require.ErrorIs(t, storage.Rename(t.Context(), "mem://a", "a"), errors.ErrUnsupported)

	for _, scheme := range []string{"mem", "", "Up", "9p", "a/b"} {
		require.Panics(t, func() { storage.Register(scheme, bare{}) }, scheme)
	}
}

func FuzzCanonical(f *testing.F) {
	for _, name := range []string{"", "a/../b", "mem://a/../b", "file://", "file://mem://a", "://", "x://y", "//a//"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		once := storage.Canonical(name)
		require.Equal(t, once, storage.Canonical(once))
	})
}

// indexed keeps a second file beside each, and opens it with the same options.
type indexed struct{ bare }

func init() { storage.Register("indexed", indexed{}) }

func (indexed) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	index, err := storage.Open(ctx, path+".index", o)
	if err != nil {
		return nil, err
	}
	defer index.Close(ctx)
	return storage.Open(ctx, path, o)
}

func TestLikeIsAboutOneFileOfALayer(t *testing.T) {
	name := "indexed://" + t.TempDir() + "/a"
	first, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	second, err := storage.Open(t.Context(), name, storage.Options{Write: true, Like: new(first.Traits())})
	require.NoError(t, errors.Join(err, first.Close(t.Context())))
	require.NoError(t, second.Close(t.Context()))
}
