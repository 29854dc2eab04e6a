package mem

import (
	"context"
	"io/fs"
	"math"
	"syscall"

	"github.com/collio/collio/storage"
)

type file struct {
	*content
	path     string
	writable bool
	closed   bool // guarded by content.mu
}

func (*file) Traits() storage.Traits {
	return storage.Traits{
		BlockSize: 4 << 10, StageSize: 1 << 20, ReadGap: 256, WriteGap: 256,
		Cached: true, Readable: true, Rewritable: true, Private: true,
	}
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if err := f.ready(ctx, true); err != nil {
		return storage.IOR{}, fail("read", f.path, err)
	}
	moved, err := transfer(d, f.read)
	return storage.IOR{Moved: moved}, fail("read", f.path, err)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.ready(ctx, f.writable); err != nil {
		return storage.IOR{}, fail("write", f.path, err)
	}
	moved, err := transfer(d, f.write)
	return storage.IOR{Moved: moved}, fail("write", f.path, err)
}

// transfer calls move for each piece of d that is contiguous on both sides,
// until one comes up short.
func transfer(d storage.IOD, move func(p []byte, offset int64) int) (moved int64, err error) {
	if _, err := d.Check(); err != nil {
		return 0, err
	}
	var buffer []byte
	for _, e := range d.File {
		for e.Length > 0 {
			for len(buffer) == 0 {
				buffer, d.Memory = d.Memory[0], d.Memory[1:]
			}
			want := min(int64(len(buffer)), e.Length)
			got := int64(move(buffer[:want], e.Offset))
			moved += got
			if got < want {
				return moved, nil
			}
			buffer, e = buffer[got:], storage.Extent{Offset: e.Offset + got, Length: e.Length - got}
		}
	}
	return moved, nil
}

func (f *file) Size(ctx context.Context) (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if err := f.ready(ctx, true); err != nil {
		return 0, fail("size", f.path, err)
	}
	return f.size, nil
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	if size < 0 {
		return fail("truncate", f.path, fs.ErrInvalid)
	}
	return f.control(ctx, "truncate", f.writable, func() { f.truncate(size) })
}

// Preallocate only grows the file: there is no space to set aside.
func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.control(ctx, "preallocate", f.writable, func() { f.size = max(f.size, size) })
}

func (f *file) Sync(ctx context.Context) error {
	return f.control(ctx, "sync", true, func() {})
}

func (f *file) Close(ctx context.Context) error {
	return f.control(context.WithoutCancel(ctx), "close", true, func() { f.closed = true })
}

func (f *file) control(ctx context.Context, op string, allowed bool, change func()) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.ready(ctx, allowed); err != nil {
		return fail(op, f.path, err)
	}
	change()
	return nil
}

// ready says why a call cannot start. The caller holds mu.
func (f *file) ready(ctx context.Context, allowed bool) error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case !allowed:
		return syscall.EBADF
	}
	return ctx.Err()
}

func (f *file) Rewrite(ctx context.Context, p storage.Patch) (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.ready(ctx, f.writable); err != nil || p.Offset < 0 || p.Offset > math.MaxInt64-int64(len(p.Image)) || len(p.Image) == 0 {
		return false, fail("write", f.path, err)
	}
	clear(p.Image[f.read(p.Image, p.Offset):])
	if err := p.Apply(); err != nil {
		return false, err
	}
	f.write(p.Image, p.Offset)
	return true, nil
}
