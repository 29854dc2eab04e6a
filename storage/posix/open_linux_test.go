package posix

import (
	"bytes"
	"context"
	"errors"
	"os"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

// ruled is the posix driver with other rules than its file system's.
type ruled struct {
	driver
	change func(*file)
}

func (r ruled) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f, err := r.driver.Open(ctx, path, o)
	if err == nil {
		r.change(f.(*file))
		f.(*file).allow(f.Traits().Readable)
		_, err = f.(*file).prepare()
	}
	return f, err
}

func init() {
	storage.Register("unknown", ruled{change: func(f *file) { f.rules = new(unknownRules()) }})
	storage.Register("nfs", ruled{change: func(f *file) { f.rules = new(nfsRules(&mount{kind: "nfs4"})) }})
	storage.Register("direct", ruled{change: func(f *file) { f.direct.read, f.direct.write = true, true }})
}

// A disk refuses direct transfers that are not aligned, and tmpfs takes them.
func TestConformanceUnderOtherRules(t *testing.T) {
	for _, scheme := range []string{"unknown", "nfs", "direct"} {
		for name, parent := range map[string]string{"disk": "", "memory": "/dev/shm"} {
			if scheme == "nfs" && name == "disk" {
				continue
			}
			t.Run(scheme+" on "+name, func(t *testing.T) {
				t.Parallel()
				storagetest.Run(t, func(t *testing.T) string {
					dir, err := os.MkdirTemp(parent, "posix")
					require.NoError(t, err)
					t.Cleanup(func() { os.RemoveAll(dir) })
					return scheme + "://" + dir + "/"
				})
			})
		}
	}
}

func TestNFSLocksMustReachTheServer(t *testing.T) {
	for option, want := range map[string]bool{
		"local_lock=none": true, "local_lock=flock": true, "local_lock=posix": false, "local_lock=all": false, "nolock": false,
	} {
		require.Equal(t, want, nfsRules(&mount{kind: "nfs", options: []string{"rw", option}}).locks, option)
	}
	require.False(t, nfsRules(&mount{}).locks, "a mount that is not listed")
	require.Equal(t, unknownRules(), rulesOf(nil, &mount{magic: unix.FUSE_SUPER_MAGIC, kind: "fuse.sshfs"}))
}

func TestDirectWritesLeaveOnlyTheirEndsInTheCache(t *testing.T) {
	f := open(t, t.TempDir()+"/a", storage.Options{Read: true, Write: true, Create: true, DirectWrite: true})
	data := bytes.Repeat([]byte("direct!"), 200_000)
	_, err := f.WriteList(t.Context(), whole(data[1:], 1))
	require.NoError(t, err)
	mapped, err := unix.Mmap(f.fd, 0, len(data), unix.PROT_READ, unix.MAP_SHARED)
	require.NoError(t, err)
	defer unix.Munmap(mapped) //nolint:errcheck // it is mapped
	pages := make([]byte, (len(data)+alignment-1)/alignment)
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&mapped[0])), uintptr(len(mapped)), uintptr(unsafe.Pointer(&pages[0])))
	require.Zero(t, errno)
	var st unix.Statfs_t
	require.NoError(t, unix.Fstatfs(f.fd, &st))
	if f.traits.Direct && st.Type != unix.TMPFS_MAGIC {
		require.Less(t, bytes.Count(pages, []byte{1}), len(pages)/4)
	}
	require.Equal(t, data[1:], mapped[1:])
}

func TestAHandleOpensItsFileWhenItIsFirstUsed(t *testing.T) {
	t.Chdir(t.TempDir())
	first := open(t, "a", readWrite)
	like := storage.Options{Write: true, Like: new(first.Traits()), Hosts: 1}
	idle, late := open(t, "a", like), open(t, "a", like)
	require.NoError(t, os.Rename("a", "b"))
	require.NoError(t, os.WriteFile("a", nil, 0o600))
	_, err := storage.Open(t.Context(), "a", like)
	require.ErrorIs(t, err, errAnotherFile)
	require.NoError(t, os.Remove("b"))
	t.Chdir("/")

	require.NoError(t, writeByte(t.Context(), late, 2))
	got := make([]byte, 3)
	_, err = first.ReadList(t.Context(), whole(got, 0))
	require.NoError(t, err)
	require.Equal(t, "\x00\x00x", string(got))

	size, err := idle.Size(t.Context())
	require.NoError(t, errors.Join(err, idle.Sync(t.Context())))
	require.EqualValues(t, 3, size)
	require.Equal(t, -1, idle.fd)
}

func TestAJobsHandleIsSyncedOnlyIfItHasChangedTheFile(t *testing.T) {
	path := t.TempDir() + "/a"
	require.NoError(t, os.WriteFile(path, []byte("x"), 0o600))
	f := open(t, path, storage.Options{Write: true, Create: true, Hosts: 1})
	syncs := func() bool {
		defer func(fd int) { f.fd = fd }(f.fd)
		f.fd = -1
		defer f.changed.Store(false)
		return errors.Is(f.Sync(t.Context()), unix.EBADF)
	}
	require.False(t, syncs())
	require.NoError(t, writeByte(t.Context(), f, 0))
	require.True(t, syncs())
	require.NoError(t, f.Truncate(t.Context(), 0))
	require.True(t, syncs())
	f.hosts = 0
	require.True(t, syncs())
}
