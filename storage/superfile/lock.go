package superfile

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/adopt"
	"github.com/collio/collio/storage"
)

// turns lets one goroutine at a time work on each key.
type turns struct{ busy sync.Map } // key → a channel that is closed at the end of the turn

func (t *turns) take(ctx context.Context, key string) (end func(), err error) {
	mine := make(chan struct{})
	for {
		other, taken := t.busy.LoadOrStore(key, mine)
		if !taken {
			return func() {
				t.busy.Delete(key)
				close(mine)
			}, nil
		}
		select {
		case <-other.(chan struct{}):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

var writers turns

// openLocked opens an archive for writing, and keeps other writers out until
// release, which drops whatever has not been synced.
func openLocked(ctx context.Context, name string, o storage.Options) (f storage.File, release func() error, err error) {
	canonical := storage.Canonical(name)
	endTurn, err := writers.take(ctx, canonical)
	if err != nil {
		return nil, nil, err
	}
	o.Read, o.Write, o.Exclusive = true, true, false
	for {
		var unlock func() error
		if filepath.IsAbs(canonical) {
			f, unlock, err = openLocal(ctx, canonical, o)
		} else {
			f, unlock, err = openRemote(ctx, name, o)
		}
		if err == nil {
			return f, func() error {
				defer endTurn()
				return unlock()
			}, nil
		}
		if !errors.Is(err, errReplaced) {
			endTurn()
			return nil, nil, err
		}
	}
}

// errReplaced means that the holder of the lock gave the name to another file.
var errReplaced = errors.New("the archive was replaced")

func openLocal(ctx context.Context, path string, o storage.Options) (f storage.File, release func() error, err error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	flags := os.O_RDWR | unix.O_NONBLOCK
	if o.Create {
		flags |= os.O_CREATE
	}
	lock, err := os.OpenFile(path, flags, cmp.Or(o.Perm.Perm(), 0o666))
	if err != nil {
		return nil, nil, err
	}
	defer func() {
		if err != nil {
			lock.Close()
		}
	}()
	if err := flock(ctx, lock); err != nil {
		return nil, nil, err
	}
	locked, err := lock.Stat()
	if err != nil {
		return nil, nil, err
	}
	if named, err := os.Stat(path); err != nil || !os.SameFile(locked, named) {
		return nil, nil, errReplaced
	}
	if f, err = reopen(ctx, lock, o); err != nil {
		return nil, nil, err
	}
	return f, func() error { return cmp.Or(f.Close(ctx), lock.Close()) }, nil
}

// flock polls, since a call that waits could not be cancelled. On a file system
// without locks it does nothing, and the rule of one writer applies.
func flock(ctx context.Context, f *os.File) error {
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		// On NFS even a call that does not wait can be interrupted.
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) && !errors.Is(err, unix.EINTR) {
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// reopen returns a handle that shares the lock's open file, because on an SMB
// mount a flock makes I/O through any other fail.
func reopen(ctx context.Context, lock *os.File, o storage.Options) (storage.File, error) {
	if adopt.Posix == nil { // plain paths have some other driver
		return storage.Open(ctx, lock.Name(), o)
	}
	fd, err := unix.FcntlInt(lock.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: lock.Name(), Err: err}
	}
	return adopt.Posix(fd, lock.Name(), unix.O_RDWR)
}

func openRemote(ctx context.Context, name string, o storage.Options) (f storage.File, release func() error, err error) {
	if f, err = storage.Open(ctx, name, o); err != nil {
		return nil, nil, err
	}
	if joint, ok := f.(storage.Joint); ok && f.Traits().Joint {
		return lockJoint(ctx, name, o, joint)
	}
	var unlock func() error
	if locker, ok := f.(storage.Locker); ok {
		unlock, err = locker.Lock(ctx, storage.Extent{Length: block}, true)
	} else if unlock, err = storage.LockName(ctx, name); errors.Is(err, errors.ErrUnsupported) {
		return f, func() error { return f.Close(ctx) }, nil
	}
	if err == nil {
		// There is no better sign of a replacement than a different size.
		size, sizeErr := f.Size(ctx)
		named, statErr := storage.Stat(ctx, name)
		if err = cmp.Or(sizeErr, statErr); err == nil && named.Size != size {
			err = errReplaced
		}
		if err != nil {
			_ = unlock() // nothing was done under it
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = errReplaced
	}
	if err != nil {
		f.Close(ctx)
		return nil, nil, err
	}
	return f, func() error { return cmp.Or(unlock(), f.Close(ctx)) }, nil
}

// lockJoint opens the archive anew once it has the lock, because f keeps to the
// version that it was opened at. Without locks, the later of two writers fails.
func lockJoint(ctx context.Context, name string, o storage.Options, f storage.Joint) (storage.File, func() error, error) {
	cleanup := context.WithoutCancel(ctx)
	unlock, err := storage.LockName(ctx, name)
	if errors.Is(err, errors.ErrUnsupported) {
		return f, func() error { return f.Discard(cleanup) }, nil
	}
	_ = f.Discard(cleanup) // it has no writes
	if err != nil {
		return nil, nil, err
	}
	latest, err := storage.Open(ctx, name, o)
	if err != nil {
		_ = unlock() // nothing was done under it
		return nil, nil, err
	}
	return latest, func() error { return cmp.Or(latest.(storage.Joint).Discard(cleanup), unlock()) }, nil
}
