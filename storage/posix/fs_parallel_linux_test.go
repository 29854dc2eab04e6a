package posix

import (
	"encoding/hex"
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// fakeKernel has a file system at /fs, in which anything can be opened.
type fakeKernel struct {
	xattrs    map[string][]byte // by path, a space and name
	files     map[string]string
	replies   map[uint32][]byte // by request
	refusals  []error           // for the next changes, in turn
	openFails map[string]error
	mask      uint32

	paths   []string // by descriptor; "" once closed
	changes []string // opens of files, and requests that have no reply
}

func newFakeKernel(t *testing.T) *fakeKernel {
	k := &fakeKernel{xattrs: map[string][]byte{}, replies: map[uint32][]byte{}, mask: 0o022}
	t.Cleanup(func() { require.Empty(t, strings.Join(k.paths, ""), "left open") })
	return k
}

func (k *fakeKernel) change(format string, args ...any) (err error) {
	if k.changes = append(k.changes, fmt.Sprintf(format, args...)); len(k.refusals) > 0 {
		err, k.refusals = k.refusals[0], k.refusals[1:]
	}
	return err
}

func (k *fakeKernel) open(name string, flags int, perm uint32) (int, error) {
	name = path.Clean(name)
	if err := k.openFails[name]; err != nil {
		return -1, err
	}
	if flags&unix.O_DIRECTORY == 0 {
		k.changes = append(k.changes, opened(name, flags, perm))
	}
	k.paths = append(k.paths, name)
	return len(k.paths) - 1, nil
}

func opened(name string, flags int, perm uint32) string {
	return fmt.Sprintf("open %s %#o %#o", name, flags, perm)
}

func (k *fakeKernel) close(fd int) error {
	k.paths[fd] = ""
	return nil
}

func (k *fakeKernel) ioctl(fd int, request uint32, arg []byte) error {
	reply, ok := k.replies[request]
	if !ok {
		return k.change("ioctl %s %x %x", k.paths[fd], request, arg)
	} else if len(arg) != len(reply) || slices.Max(arg) != 0 {
		return unix.EFAULT
	}
	copy(arg, reply)
	return nil
}

func (k *fakeKernel) ioctlWithName(fd int, request uint32, name string, rest []byte) error {
	return k.change("ioctl %s %x &%s %x", k.paths[fd], request, name, rest)
}

func (k *fakeKernel) getxattr(fd int, name string) ([]byte, error) {
	if !strings.HasPrefix(k.paths[fd], "/fs") {
		return nil, unix.EOPNOTSUPP
	} else if value, ok := k.xattrs[k.paths[fd]+" "+name]; ok {
		return value, nil
	}
	return nil, unix.ENODATA
}

func (k *fakeKernel) setxattr(fd int, name string, value []byte) error {
	return k.change("setxattr %s %s %s", k.paths[fd], name, value)
}

func (k *fakeKernel) readFile(name string) ([]byte, error) {
	if text, ok := k.files[name]; ok {
		return []byte(text), nil
	}
	return nil, unix.ENOENT
}

func (k *fakeKernel) umask() uint32 { return k.mask }

// create has s make /fs/a/b/f, and closes it.
func (k *fakeKernel) create(s striper, o storage.Options) error {
	if o.Perm == 0 {
		o.Perm = 0o666
	}
	fd, err := s.create(k, "/fs/a/b", "f", unix.O_RDWR, &o)
	if err != nil {
		return err
	} else if k.paths[fd] != "/fs/a/b/f" {
		return unix.EBADF
	}
	return k.close(fd)
}

func (k *fakeKernel) layout(s striper) []storage.Component {
	k.paths = append(k.paths, "/fs/a/b/f")
	defer k.close(len(k.paths) - 1)
	return s.layout(k, len(k.paths)-1)
}

func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// needLiteralBytes skips a test whose bytes are those of other processors.
func needLiteralBytes(t testing.TB) {
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "arm64" {
		t.Skip("the expected bytes are those of amd64 and arm64")
	}
}

func requireUsableLayout(t *testing.T, layout []storage.Component) {
	for i, c := range layout {
		require.Positive(t, c.StripeSize)
		require.Positive(t, c.StripeCount)
		require.GreaterOrEqual(t, c.FirstDevice, 0)
		require.True(t, i == 0 && c.Offset == 0 || i > 0 && c.Offset > layout[i-1].Offset, "%+v", layout)
	}
}

func TestParallelFileSystemsAreRecognised(t *testing.T) {
	for _, c := range []struct {
		mount mount
		name  string
		cache cache
		locks bool
	}{
		{mount{magic: 0x0bd00bd0, options: []string{"rw", "flock", "lazystatfs"}}, "Lustre", coherent, true},
		{mount{magic: 0x0bd00bd0, options: []string{"rw", "localflock"}}, "Lustre", coherent, false},
		{mount{magic: 0x0bd00bd0, options: []string{"rw", "flock", "localflock"}}, "Lustre", coherent, false},
		{mount{magic: 0x0bd00bd0, options: []string{"rw", "noflock"}}, "Lustre", coherent, false},
		{mount{magic: 0x0bd00bd0, options: []string{"rw", "nolock", "flock"}}, "Lustre", distrusted, true},
		{mount{magic: 0x0bd00bd0}, "Lustre", coherent, false},
		{mount{magic: 0x47504653}, "GPFS", coherent, true},
		{mount{magic: 0x19830326}, "BeeGFS", distrusted, false},
		{mount{magic: 0x20030528, options: []string{"rw", "local_lock"}}, "OrangeFS", distrusted, false},
		{mount{magic: 0x00c36400}, "CephFS", coherent, true},
		{mount{magic: 0x65735546, kind: "fuse.ceph-fuse", source: "ceph-fuse"}, "CephFS (FUSE)", bypassed, true},
		{mount{magic: 0x65735546, kind: "fuse.sshfs", source: "host:"}, "unknown", distrusted, false},
	} {
		r := rulesOf(newFakeKernel(t), &c.mount)
		require.Equal(t, []any{c.name, c.cache, c.locks}, []any{r.name, r.cache, r.locks}, "%+v", c.mount)
	}
}

func TestNameInARequestIsACString(t *testing.T) {
	require.ErrorIs(t, system.ioctlWithName(-1, beegfsMakeFile, "f", nil), unix.EBADF)
	require.ErrorIs(t, system.ioctlWithName(-1, beegfsMakeFile, "f\x00g", nil), unix.EINVAL)
}
