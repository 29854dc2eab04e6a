package posix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/adopt"
	"github.com/collio/collio/storage"
)

func init() {
	storage.Register("file", driver{})
	adopt.Posix = fromDescriptor
}

type driver struct{}

var errNotSeekable = fmt.Errorf("a FIFO or socket has no offsets; name a regular file: %w", unix.ESPIPE)

func (driver) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f := &file{path: path, writable: o.Write, reads: &readCalls, writes: &writeCalls}
	err := ctx.Err()
	if err == nil {
		err = f.open(o)
	}
	if err != nil {
		return nil, f.fail("open", err)
	}
	return f, nil
}

func (f *file) open(o storage.Options) (err error) {
	access := unix.O_RDONLY
	if o.Write {
		access = unix.O_RDWR
	}
	f.fd, err = openDescriptor(f.path, access, o)
	if !o.Read && errors.Is(err, fs.ErrPermission) {
		access = unix.O_WRONLY
		f.fd, err = openDescriptor(f.path, access, o)
	}
	if err != nil {
		var st unix.Stat_t
		// The kernel's word for a socket or an unread FIFO is "no such device".
		if errors.Is(err, unix.ENXIO) && unix.Stat(f.path, &st) == nil {
			err = cmp.Or(checkKind(&st), err)
		}
		return err
	}
	return f.inspect(access)
}

func fromDescriptor(fd int, path string, access int) (storage.File, error) {
	f := &file{fd: fd, path: path, writable: access != unix.O_RDONLY, reads: &readCalls, writes: &writeCalls}
	if err := f.inspect(access); err != nil {
		return nil, f.fail("open", err)
	}
	return f, nil
}

// inspect learns what kind of file is open, and closes it if it will not do.
func (f *file) inspect(access int) (err error) {
	var st unix.Stat_t
	if err = retry(func() error { return unix.Fstat(f.fd, &st) }); err == nil {
		err = checkKind(&st)
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, 0) // clears O_NONBLOCK
	}
	if err != nil {
		unix.Close(f.fd)
		return err
	}
	f.device = st.Mode&unix.S_IFMT != unix.S_IFREG
	class := classify(f.fd)
	f.traits = class.traits(int64(st.Blksize)) //nolint:unconvert // int32 on some systems
	f.traits.Readable = access != unix.O_WRONLY
	f.reserves = class == localReserving && !f.device && f.writable
	return nil
}

// openDescriptor opens with O_NONBLOCK, so that a FIFO cannot make it wait.
func openDescriptor(path string, access int, o storage.Options) (fd int, err error) {
	flags := access | unix.O_CLOEXEC | unix.O_NOCTTY | unix.O_NONBLOCK
	if o.Create {
		flags |= unix.O_CREAT
		if o.Exclusive {
			flags |= unix.O_EXCL
		}
	}
	open := func() (err error) {
		fd, err = unix.Open(path, flags, uint32(cmp.Or(o.Perm.Perm(), 0o666)))
		return err
	}
	if err = retry(open); errors.Is(err, unix.EWOULDBLOCK) {
		// A regular file under a lease, as NFS and SMB servers take. Wait for it.
		flags &^= unix.O_NONBLOCK
		err = retry(open)
	}
	return fd, err
}

func checkKind(st *unix.Stat_t) error {
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFDIR:
		return unix.EISDIR
	case unix.S_IFIFO, unix.S_IFSOCK:
		return errNotSeekable
	}
	return nil
}

func (driver) Remove(ctx context.Context, path string) error {
	err := ctx.Err()
	if err == nil {
		err = retry(func() error { return unix.Unlink(path) })
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: err}
	}
	return nil
}

func (driver) Rename(ctx context.Context, from, to string) error {
	err := ctx.Err()
	if err == nil {
		err = retry(func() error { return unix.Rename(from, to) })
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
