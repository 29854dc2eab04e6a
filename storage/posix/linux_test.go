//go:build linux

package posix

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

func TestDevices(t *testing.T) {
	null := open(t, os.DevNull, storage.Options{Write: true})
	_, err := null.WriteList(t.Context(), whole([]byte("x"), 5))
	require.NoError(t, err)
	require.NoError(t, null.Sync(t.Context()))

	_, err = open(t, "/dev/full", storage.Options{Write: true}).WriteList(t.Context(), whole([]byte("x"), 0))
	require.ErrorIs(t, err, unix.ENOSPC)
	require.ErrorContains(t, err, "write /dev/full")
}

func TestWriteOnlyPermission(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "a")
	require.NoError(t, os.WriteFile(path, nil, 0o200))
	for name, mode := range map[string]os.FileMode{path: 0o222, dir: 0o711, filepath.Dir(dir): 0o711} {
		require.NoError(t, os.Chmod(name, mode))
	}
	var f storage.File
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		// Root may read anything, so this one thread opens the file as nobody.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		assert.NoError(t, unix.Setfsuid(65534))
		f, err = storage.Open(t.Context(), path, storage.Options{Write: true})
		assert.NoError(t, unix.Setfsuid(os.Geteuid()))
	}()
	<-done
	require.NoError(t, err)
	require.False(t, f.Traits().Readable)
	require.NoError(t, storage.Preallocate(t.Context(), f, 10))
	_, err = f.ReadList(t.Context(), whole(make([]byte, 1), 0))
	require.ErrorIs(t, err, unix.EBADF)
	require.NoError(t, f.Close(t.Context()))
}

func TestReserveOnlyWhereItPays(t *testing.T) {
	for magic, want := range map[uint32]bool{unix.EXT4_SUPER_MAGIC: true, unix.TMPFS_MAGIC: false, unix.XFS_SUPER_MAGIC: false} {
		require.True(t, isLocal(magic), "%#x", magic)
		require.Equal(t, want, isExt4(-1, magic), "%#x", magic)
	}
	f := scratch(t)
	f.Reserve(t.Context(), storage.Extent{Offset: 1 << 20, Length: 1 << 20})
	var st unix.Stat_t
	require.NoError(t, unix.Fstat(f.fd, &st))
	require.Zero(t, st.Size)
	require.Equal(t, f.rules.reserves, st.Blocks*512 >= 1<<20)
}
