package posix

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// minReserve is the smallest write that repays a call to fallocate.
const minReserve = 256 << 10

type file struct {
	path          string
	traits        storage.Traits
	reads, writes *calls
	writable      bool
	device        bool
	reserves      bool // fallocate speeds up writes here

	// Every call holds inUse for reading, so that Close cannot free the
	// descriptor's number for another file while the call is using it.
	inUse sync.RWMutex
	fd    int // -1 once closed
}

func (f *file) Traits() storage.Traits { return f.traits }

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	moved, err := f.move(ctx, d, f.reads, f.traits.Readable)
	if err == nil || errors.Is(err, errStalled) {
		return storage.IOR{Moved: moved}, nil
	}
	return storage.IOR{Moved: moved}, f.fail("read", err)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	moved, err := f.move(ctx, d, f.writes, f.writable)
	return storage.IOR{Moved: moved}, f.fail("write", err)
}

func (f *file) move(ctx context.Context, d storage.IOD, c *calls, allowed bool) (int64, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	if err := f.ready(ctx, allowed); err != nil {
		return 0, err
	}
	if _, err := d.Check(); err != nil {
		return 0, err
	}
	return c.transfer(ctx, f.fd, d)
}

func (f *file) Size(ctx context.Context) (size int64, err error) {
	// No call uses the descriptor's position, and seeking, unlike fstat, also
	// measures a block device.
	err = f.control(ctx, "size", true, func() (err error) {
		size, err = unix.Seek(f.fd, 0, io.SeekEnd)
		return err
	})
	return max(size, 0), err
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	if size < 0 {
		return f.fail("truncate", fs.ErrInvalid)
	}
	return f.control(ctx, "truncate", f.writable, func() error { return unix.Ftruncate(f.fd, size) })
}

func (f *file) Sync(ctx context.Context) error {
	return f.control(ctx, "sync", true, func() error {
		err := flush(f.fd)
		if f.device && (errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)) {
			return nil // /dev/null and its like have nothing to flush
		}
		return err
	})
}

func (f *file) Reserve(ctx context.Context, e storage.Extent) {
	if f.reserves && e.Length >= minReserve {
		// If space is short, the write that follows says so.
		_ = f.control(ctx, "reserve", true, func() error { return reserve(f.fd, e) })
	}
}

func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.control(ctx, "preallocate", f.writable, func() error {
		if size == 0 {
			return nil
		}
		return allocate(f.fd, size)
	})
}

func (f *file) Close(context.Context) error {
	f.inUse.Lock()
	defer f.inUse.Unlock()
	if f.fd < 0 {
		return f.fail("close", fs.ErrClosed)
	}
	// Never retried: the descriptor is gone even after EINTR.
	err := unix.Close(f.fd)
	f.fd = -1
	return f.fail("close", err)
}

// control makes a system call that moves no data.
func (f *file) control(ctx context.Context, op string, allowed bool, call func() error) error {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	err := f.ready(ctx, allowed)
	if err == nil {
		err = retry(call)
	}
	return f.fail(op, err)
}

// ready says why a call cannot start. The caller holds inUse.
func (f *file) ready(ctx context.Context, allowed bool) error {
	switch {
	case f.fd < 0:
		return fs.ErrClosed
	case !allowed:
		return unix.EBADF
	}
	return ctx.Err()
}

func (f *file) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: f.path, Err: err}
}
