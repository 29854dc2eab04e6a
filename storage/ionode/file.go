package ionode

import (
	"context"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

type file struct {
	session *session
	name    string
	traits  storage.Traits

	// Every call holds inUse for reading, so that Close can wait for it. A wait
	// for a lock does not: Close ends it instead.
	inUse  sync.RWMutex
	closed atomic.Bool
}

func (f *file) Traits() storage.Traits { return f.traits }

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	moved, err := f.move(ctx, protocol.Read, d)
	return storage.IOR{Moved: moved}, failure("read", f.name, err)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	moved, err := f.move(ctx, protocol.Write, d)
	return storage.IOR{Moved: moved}, failure("write", f.name, err)
}

func (f *file) move(ctx context.Context, kind wire.Kind, d storage.IOD) (int64, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	if err := f.ready(ctx); err != nil {
		return 0, err
	}
	total, err := d.Check()
	if err != nil || total == 0 {
		return 0, err
	}
	return f.session.move(ctx, kind, d, total)
}

func (f *file) Size(ctx context.Context) (int64, error) {
	return f.call(ctx, "size", protocol.Size, storage.Extent{})
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	_, err := f.call(ctx, "truncate", protocol.Truncate, storage.Extent{Length: size})
	return err
}

func (f *file) Preallocate(ctx context.Context, size int64) error {
	_, err := f.call(ctx, "preallocate", protocol.Preallocate, storage.Extent{Length: size})
	return err
}

func (f *file) Reserve(ctx context.Context, e storage.Extent) {
	if e.Length > 0 {
		_, _ = f.call(ctx, "reserve", protocol.Reserve, e) // the writes report what matters
	}
}

func (f *file) Sync(ctx context.Context) error {
	_, err := f.call(ctx, "sync", protocol.Sync, storage.Extent{})
	return err
}

func (f *file) call(ctx context.Context, what string, op protocol.Op, e storage.Extent) (int64, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	if err := f.check(ctx, e); err != nil {
		return 0, failure(what, f.name, err)
	}
	c := f.session.start(protocol.Request{Arguments: protocol.Arguments{Op: op, Extent: e}})
	n, err := f.session.wait(ctx, c)
	if err != nil && (op == protocol.Truncate || op == protocol.Preallocate) {
		f.session.leave(c)
	}
	return n, failure(what, f.name, err)
}

func (f *file) Lock(ctx context.Context, e storage.Extent, exclusive bool) (func() error, error) {
	if err := f.check(ctx, e); err != nil {
		return nil, failure("lock", f.name, err)
	}
	s := f.session
	c := s.start(protocol.Request{Arguments: protocol.Arguments{Op: protocol.Lock, Extent: e, Exclusive: exclusive}})
	release := protocol.Request{Arguments: protocol.Arguments{Op: protocol.Unlock, Target: c.id}}
	if _, err := s.wait(ctx, c); err != nil {
		s.start(release) // it may be granted at this very moment
		if f.closed.Load() {
			err = fs.ErrClosed
		}
		return nil, failure("lock", f.name, err)
	}
	return func() error {
		// The lock has to go even if ctx has ended. The watchdog bounds the wait.
		ctx := context.WithoutCancel(ctx)
		err := f.ready(ctx)
		if err == nil {
			_, err = s.wait(ctx, s.start(release))
		}
		if err != nil && !f.closed.Load() {
			err = fmt.Errorf("the lock may have been lost early: %w", err)
		}
		return failure("unlock", f.name, err)
	}, nil
}

func (f *file) Close(ctx context.Context) error {
	f.inUse.Lock()
	defer f.inUse.Unlock()
	if f.closed.Swap(true) {
		return failure("close", f.name, fs.ErrClosed)
	}
	s := f.session
	defer s.close()
	_, err := s.wait(context.WithoutCancel(ctx), s.start(protocol.Request{Arguments: protocol.Arguments{Op: protocol.Close}}))
	return failure("close", f.name, err)
}

// ready says why a call cannot start.
func (f *file) ready(ctx context.Context) error {
	if f.closed.Load() {
		return fs.ErrClosed
	}
	return f.session.settle(ctx)
}

// check is ready for a call on e.
func (f *file) check(ctx context.Context, e storage.Extent) error {
	if !protocol.Valid(e) {
		return fmt.Errorf("%w: offset %d and length %d are negative or pass 2^63-1", fs.ErrInvalid, e.Offset, e.Length)
	}
	return f.ready(ctx)
}
