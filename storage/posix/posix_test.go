package posix

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

var creating = storage.Options{Write: true, Create: true}

func open(t testing.TB, path string, o storage.Options) *file {
	f, err := storage.Open(t.Context(), path, o)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close(t.Context()) })
	return f.(*file)
}

func scratch(t testing.TB) *file { return open(t, filepath.Join(t.TempDir(), "a"), creating) }

func whole(buffer []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{buffer}, File: []storage.Extent{{Offset: offset, Length: int64(len(buffer))}}}
}

func TestConformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) string { return t.TempDir() + "/" })
}

func TestOnlySeekableFilesOpen(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("dir", 0o777))
	require.NoError(t, unix.Mkfifo("fifo", 0o666))
	for _, o := range []storage.Options{{Read: true}, {Write: true}, creating} {
		for path, want := range map[string]error{"dir": unix.EISDIR, "fifo": unix.ESPIPE, "fifo/a": unix.ENOTDIR, "": unix.ENOENT, "a\x00": unix.EINVAL} {
			_, err := storage.Open(t.Context(), path, o)
			require.ErrorIs(t, err, want, "%q %+v", path, o)
		}
	}
	require.Error(t, storage.Remove(t.Context(), "dir"))
	require.DirExists(t, "dir")
}

func TestDescriptorFlags(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a")
	f := open(t, path, storage.Options{Write: true, Create: true, Perm: 0o600})
	flags, err := unix.FcntlInt(uintptr(f.fd), unix.F_GETFD, 0)
	require.NoError(t, err)
	require.NotZero(t, flags&unix.FD_CLOEXEC)
	flags, err = unix.FcntlInt(uintptr(f.fd), unix.F_GETFL, 0)
	require.NoError(t, err)
	require.Zero(t, flags&unix.O_NONBLOCK)
	require.True(t, f.Traits().Readable)
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o600), info.Mode())
}

func TestCloseDuringCalls(t *testing.T) {
	f := scratch(t)
	started := make(chan struct{}, 4)
	var wg sync.WaitGroup
	for range cap(started) {
		wg.Go(func() {
			started <- struct{}{}
			var err error
			for err == nil {
				_, err = f.WriteList(t.Context(), whole([]byte("x"), 0))
			}
			assert.True(t, errors.Is(err, fs.ErrClosed), err)
		})
	}
	for range cap(started) {
		<-started
	}
	require.NoError(t, f.Close(t.Context()))
	next := scratch(t) // takes the descriptor's number
	wg.Wait()
	size, err := next.Size(t.Context())
	require.NoError(t, err)
	require.Zero(t, size)
}

func TestCanonical(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	t.Chdir(dir)
	require.NoError(t, os.MkdirAll("real/deep", 0o777))
	for link, target := range map[string]string{"short": "real/deep", "dangling": "short/../new", "absolute": dir + "/real", "loop": "loop"} {
		require.NoError(t, os.Symlink(target, link))
	}
	check := func() {
		for _, name := range []string{"real/new", "./real//new", "short/../new", "dangling", "absolute/new", "file://" + dir + "/dangling"} {
			require.Equal(t, dir+"/real/new", storage.Canonical(name), name)
		}
	}
	check()
	open(t, "dangling", creating)
	require.FileExists(t, "real/new")
	check()
	require.Equal(t, dir+"/loop", storage.Canonical("loop"))
}

func TestStagesAreWholeBlocks(t *testing.T) {
	local, parallel := localRules(false), rules{costs: parallelCosts}
	for _, r := range []rules{unknownRules(), parallel, local} {
		for _, block := range []int64{0, 512, 4096, 128 << 10, 3 << 20, 16 << 20, 1 << 40} {
			traits := r.traits(block, nil)
			require.Zero(t, traits.StageSize%traits.BlockSize)
			require.Equal(t, r.name == "local", traits.Cached)
		}
	}
	require.EqualValues(t, 3<<20, parallel.traits(3<<20, nil).BlockSize)
	require.EqualValues(t, 1<<20, local.traits(16<<20, nil).StageSize)

	striped := parallel.traits(4<<20, []storage.Component{{StripeSize: 1 << 20, StripeCount: 6}})
	require.EqualValues(t, 1<<20, striped.BlockSize, "st_blksize is not the stripe size")
	require.Equal(t, 6, striped.Stripes)
}
