package ionode

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/adopt"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix" // sets adopt.Posix
)

var (
	errEscapes    = fmt.Errorf("the path, or a symbolic link in it, is absolute or leads out of the I/O node's root: %w", unix.EACCES)
	errNotRegular = fmt.Errorf("an I/O node serves only regular files: %w", fs.ErrInvalid)
)

// root is the directory that a daemon serves. Every path goes through os.Root,
// which resolves one part at a time from open directories, so that not even a
// link that is swapped in meanwhile leads outside.
type root struct{ *os.Root }

// opened is a file under the root.
type opened struct {
	storage.File
	os       *os.File // the same file, for locks
	info     fs.FileInfo
	writable bool
	sieves   bool // File may lock the ranges that it rewrites
}

func (r root) open(req protocol.Request) (*opened, error) {
	// As in the posix driver, a writer may read too, so that it can sieve.
	access := unix.O_RDONLY
	if req.Write {
		access = unix.O_RDWR
	}
	f, err := r.openFile(req, access)
	if !req.Read && req.Write && errors.Is(err, fs.ErrPermission) {
		access = unix.O_WRONLY
		f, err = r.openFile(req, access)
	}
	if errors.Is(err, unix.ENXIO) { // a socket, or a FIFO with no reader
		return nil, errNotRegular
	}
	if err != nil {
		return nil, confined(err)
	}
	o := &opened{os: f, writable: req.Write}
	if err := o.adopt(req.Path, access); err != nil {
		f.Close()
		return nil, cause(err)
	}
	o.sieves = o.sieves && req.Target&protocol.NoSieve == 0
	return o, nil
}

// openFile opens with O_NONBLOCK, so that a FIFO cannot make it wait.
func (r root) openFile(req protocol.Request, access int) (*os.File, error) {
	flags, perm := access|unix.O_NOCTTY, cmp.Or(req.Perm.Perm(), 0o666)
	if req.Create {
		flags |= unix.O_CREAT
		if req.Exclusive {
			flags |= unix.O_EXCL
		}
	}
	f, err := r.OpenFile(req.Path, flags|unix.O_NONBLOCK, perm)
	if errors.Is(err, unix.EWOULDBLOCK) { // a regular file under a lease
		return r.OpenFile(req.Path, flags, perm)
	}
	return f, err
}

func (o *opened) adopt(name string, access int) (err error) {
	switch o.info, err = o.os.Stat(); {
	case err != nil:
		return err
	case o.info.IsDir():
		return unix.EISDIR
	case !o.info.Mode().IsRegular(): // a device would be a way out of the root
		return errNotRegular
	}
	// The locks of one open file description merge, so the driver's would undo those of lockd.
	fd, err := unix.Open(fmt.Sprint("/proc/self/fd/", o.os.Fd()), access|unix.O_CLOEXEC, 0)
	if o.sieves = err == nil; !o.sieves {
		fd, err = unix.FcntlInt(o.os.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	}
	if err == nil {
		o.File, err = adopt.Posix(fd, name, access)
	}
	return err
}

// remove unlinks from the open parent, since Root.Remove does not tell files from
// directories.
func (r root) remove(name string, flags int) error {
	dir, base := path.Split(name)
	if base == "" || base == "." || base == ".." {
		if flags == unix.AT_REMOVEDIR {
			return unix.EINVAL
		}
		return unix.EISDIR
	}
	parent, err := r.openDir(cmp.Or(dir, "."))
	if err != nil {
		return confined(err)
	}
	defer parent.Close()
	for {
		if err := unix.Unlinkat(int(parent.Fd()), base, flags); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (r root) openDir(name string) (*os.File, error) {
	return r.OpenFile(name, unix.O_RDONLY|unix.O_DIRECTORY, 0)
}

func (r root) rename(from, to string) error { return confined(r.Rename(from, to)) }

// confined names the error of os.Root for an escape, which has no type or
// exported value but is the only one of a valid path that is not an errno.
func confined(err error) error {
	if _, isErrno := errors.AsType[unix.Errno](err); err != nil && !isErrno {
		return errEscapes
	}
	return cause(err)
}

// cause strips the path from err: the client adds the name that its user knows,
// and has no business with the root's.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
