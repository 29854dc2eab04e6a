package posix

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// minReserve is the smallest write that repays a call to fallocate.
const minReserve = 128 << 10

type file struct {
	path          string
	rules         *rules
	traits        storage.Traits
	layout        []storage.Component
	reads, writes *calls
	hosts         int // that share the file, if this is one of a job's handles
	writable      bool
	noSieve       bool
	device        bool
	guard         guard
	direct        direct

	pinned  atomic.Bool // only the pin is open so far
	flushes atomic.Bool // the cache should be bypassed and cannot be
	changed atomic.Bool // since the last sync
	slow    sync.Mutex  // held to attach, and to sync

	// Every call holds inUse for reading, so that Close cannot free the
	// descriptor's number for another file while the call is using it.
	inUse   sync.RWMutex
	closed  bool
	fd, pin int // each may be -1
}

func (f *file) Traits() storage.Traits { return f.traits }

func (f *file) Striping() []storage.Component { return f.layout }

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	moved, err := f.check(ctx, d, f.traits.Readable)
	if moved > 0 {
		moved, err = f.read(ctx, d)
	}
	return storage.IOR{Moved: moved}, f.fail("read", err)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	moved, err := f.check(ctx, d, f.writable)
	if moved > 0 {
		moved, err = f.writeGuarded(ctx, d, moved)
	}
	return storage.IOR{Moved: moved}, f.fail("write", err)
}

// check returns the length of a transfer that can start, or else why it cannot.
func (f *file) check(ctx context.Context, d storage.IOD, allowed bool) (int64, error) {
	if err := f.ready(ctx, allowed); err != nil {
		return 0, err
	}
	return d.Check()
}

// read reads as far as the file reaches.
func (f *file) read(ctx context.Context, d storage.IOD) (moved int64, err error) {
	if f.rules.cache == distrusted || f.direct.read {
		// A direct read may scribble on the part of its buffer that lies past the end.
		size, err := f.size()
		if err != nil {
			return 0, err
		}
		d.File = upTo(d.File, size)
	}
	for {
		if moved, err = f.move(ctx, d, false); !errors.Is(err, errStalled) {
			return moved, err
		} else if !f.rules.endsEarly {
			return moved, nil
		}
		if size, err := f.size(); err != nil || size <= offsetOf(d.File, moved) {
			return moved, err
		}
		if err := ctx.Err(); err != nil {
			return moved, err
		}
	}
}

// write writes with no thought of other handles' rewrites.
func (f *file) write(ctx context.Context, d storage.IOD) (int64, error) {
	moved, err := f.move(ctx, d, true)
	if f.noteChange(); f.rules.holdsWrites && err == nil {
		_, err = fetchSize(f.fd)
	}
	return moved, err
}

func (f *file) noteChange() {
	if !f.changed.Load() {
		f.changed.Store(true)
	}
}

func (f *file) move(ctx context.Context, d storage.IOD, write bool) (int64, error) {
	c := f.reads
	if write {
		c = f.writes
	}
	if f.rules.cache == coherent {
		return c.transfer(ctx, f.fd, d)
	}
	return f.moveUncached(ctx, c, d, write)
}

func (f *file) Size(ctx context.Context) (size int64, err error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	if err = f.usable(ctx, true); err == nil && f.device {
		err = f.ready(ctx, true)
	}
	if err == nil {
		size, err = f.size()
	}
	return max(size, 0), f.fail("size", err)
}

func (f *file) size() (size int64, err error) {
	switch {
	case f.pinned.Load():
		return fetchSize(f.pin)
	case f.rules.cache == distrusted || f.rules.endsEarly:
		return fetchSize(f.fd)
	}
	// No call uses the descriptor's position, and seeking, unlike fstat, also
	// measures a block device.
	err = retry(func() (err error) {
		size, err = unix.Seek(f.fd, 0, io.SeekEnd)
		return err
	})
	return size, err
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	if size < 0 {
		return f.fail("truncate", fs.ErrInvalid)
	}
	return f.change(ctx, "truncate", func() error {
		if f.rules.cache == distrusted {
			if _, err := fetchSize(f.fd); err != nil {
				return err
			}
		}
		return unix.Ftruncate(f.fd, size)
	})
}

func (f *file) Sync(ctx context.Context) error {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	f.slow.Lock()
	defer f.slow.Unlock()
	f.guard.rest()
	if err := f.usable(ctx, true); err != nil || f.pinned.Load() || !f.changed.Swap(false) && f.hosts > 0 {
		return f.fail("sync", err)
	}
	err := retry(func() error { return flush(f.fd) })
	if f.device && (errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)) {
		return nil // /dev/null and its like have nothing to flush
	}
	if err != nil {
		f.noteChange()
	}
	return f.fail("sync", err)
}

func (f *file) Reserve(ctx context.Context, e storage.Extent) {
	if f.rules.reserves && e.Length >= minReserve {
		// If space is short, the write that follows says so.
		_ = f.change(ctx, "reserve", func() error { return reserve(f.fd, e) })
	}
}

func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.change(ctx, "preallocate", func() error {
		if size == 0 {
			return nil
		}
		return allocate(f.fd, size)
	})
}

func (f *file) Close(context.Context) error {
	f.inUse.Lock()
	defer f.inUse.Unlock()
	if f.closed {
		return f.fail("close", fs.ErrClosed)
	}
	f.closed = true
	return f.fail("close", f.release())
}

func (f *file) release() (err error) {
	f.guard.rest()
	for _, fd := range []*int{&f.fd, &f.direct.fd, &f.pin} {
		if *fd >= 0 {
			// Never retried: a descriptor is gone even after EINTR.
			err, *fd = cmp.Or(err, unix.Close(*fd)), -1
		}
	}
	return err
}

// change makes a system call that changes the file, and moves no data.
func (f *file) change(ctx context.Context, op string, call func() error) error {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	err := f.ready(ctx, f.writable)
	if err == nil {
		err = retry(call)
		f.noteChange()
	}
	return f.fail(op, err)
}

// usable says why a call cannot start. The caller holds inUse.
func (f *file) usable(ctx context.Context, allowed bool) error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case !allowed:
		return unix.EBADF
	}
	return ctx.Err()
}

// ready is usable for a call that needs the file to be open.
func (f *file) ready(ctx context.Context, allowed bool) error {
	if err := f.usable(ctx, allowed); err != nil || !f.pinned.Load() {
		return err
	}
	return f.attach()
}

func (f *file) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: f.path, Err: err}
}
