package faulty

import (
	"cmp"
	"context"
	"io/fs"
	"slices"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

type file struct {
	driver   *Driver
	inner    storage.File
	name     string
	client   int
	traits   storage.Traits
	striping []storage.Component
	closed   sync.Once
}

func (f *file) Traits() storage.Traits { return f.traits }

func (f *file) enter(ctx context.Context, op Op, bytes int64, extents []storage.Extent) error {
	for _, e := range extents {
		bytes += e.Length
	}
	return f.driver.enter(ctx, Call{Op: op, Name: f.name, Client: f.client, Extents: slices.Clone(extents), Bytes: bytes})
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if err := f.enter(ctx, Read, 0, d.File); err != nil {
		return storage.IOR{}, err
	}
	if !f.traits.Readable {
		return storage.IOR{}, &fs.PathError{Op: string(Read), Path: f.name, Err: syscall.EBADF}
	}
	return f.inner.ReadList(ctx, d)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if err := f.enter(ctx, Write, 0, d.File); err != nil {
		return storage.IOR{}, err
	}
	return f.inner.WriteList(ctx, d)
}

// Rewrite counts as a read and a write, unless the inner file declines it.
func (f *file) Rewrite(ctx context.Context, p storage.Patch) (bool, error) {
	apply, e := p.Apply, []storage.Extent{{Offset: p.Offset, Length: int64(len(p.Image))}}
	p.Apply = func() error {
		if err := f.enter(ctx, Read, 0, e); err != nil {
			return err
		}
		return cmp.Or(apply(), f.enter(ctx, Write, 0, e))
	}
	return storage.Rewrite(ctx, f.inner, p)
}

func (f *file) Striping() []storage.Component { return f.striping }

func (f *file) Size(ctx context.Context) (int64, error) {
	if err := f.enter(ctx, Size, 0, nil); err != nil {
		return 0, err
	}
	return f.inner.Size(ctx)
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	if err := f.enter(ctx, Truncate, size, nil); err != nil {
		return err
	}
	return f.inner.Truncate(ctx, size)
}

func (f *file) Preallocate(ctx context.Context, size int64) error {
	if err := f.enter(ctx, Preallocate, size, nil); err != nil {
		return err
	}
	return storage.Preallocate(ctx, f.inner, size)
}

func (f *file) Reserve(ctx context.Context, e storage.Extent) {
	f.driver.locked(func() { f.driver.reserved = append(f.driver.reserved, e) })
	storage.Reserve(ctx, f.inner, e)
}

func (f *file) Sync(ctx context.Context) error {
	if err := f.enter(ctx, Sync, 0, nil); err != nil {
		return err
	}
	return f.inner.Sync(ctx)
}

func (f *file) Close(ctx context.Context) error {
	injected := f.enter(ctx, Close, 0, nil)
	f.closed.Do(func() { f.driver.locked(func() { f.driver.open-- }) })
	return cmp.Or(injected, f.inner.Close(ctx))
}

// lockingFile is a file whose inner one has locks.
type lockingFile struct {
	*file
	locker storage.Locker
}

func (f lockingFile) Lock(ctx context.Context, e storage.Extent, exclusive bool) (func() error, error) {
	if err := f.enter(ctx, Lock, 0, []storage.Extent{e}); err != nil {
		return nil, err
	}
	unlock, err := f.locker.Lock(ctx, e, exclusive)
	if err != nil {
		return nil, err
	}
	return func() error {
		return cmp.Or(f.enter(ctx, Unlock, 0, []storage.Extent{e}), unlock())
	}, nil
}
