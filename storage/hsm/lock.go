package hsm

import (
	"context"
	"fmt"
	"syscall"

	"github.com/collio/collio/internal/hsm/client"
)

// Level is the strength of a notification lock.
type Level uint32

// Read locks share a file, and a write lock has it alone.
const (
	NoLock    = Level(client.NoLock)
	ReadLock  = Level(client.ReadLock)
	WriteLock = Level(client.WriteLock)
)

func (l Level) String() string { return client.Level(l).String() }

// Lock is a notification lock on a whole file. It never times out: a program may
// keep it, and whatever it has cached under it, until [Lock.Wanted] says that another
// waits. It is advisory, and stops other locks, not reads and writes.
//
// A lock is lost if it is broken, if its holder's rights are revoked, or if the
// connection or the server ends. Its methods are safe for concurrent use.
type Lock struct{ held *client.Lock }

// SetLock waits for a lock on a file, and has the holders told. Waiters are served in
// turn. The context bounds the wait, not the lock.
func SetLock(ctx context.Context, name string, level Level) (*Lock, error) {
	return setLock(ctx, name, client.LockOptions{Level: client.Level(level)})
}

// TryLock is [SetLock], but fails with [syscall.EAGAIN] where that would wait, and
// tells no holder.
func TryLock(ctx context.Context, name string, level Level) (*Lock, error) {
	return setLock(ctx, name, client.LockOptions{Level: client.Level(level), NoWait: true})
}

func setLock(ctx context.Context, name string, o client.LockOptions) (l *Lock, err error) {
	err = withName(ctx, name, func(c *client.Client, r client.Ref) error {
		held, err := c.SetLock(ctx, r, o)
		if err == nil {
			l = &Lock{held}
		}
		return err
	})
	return l, err
}

// Wanted waits until the lock keeps another waiting, and returns the level that would
// not. The holder may reduce the lock, or refuse; each request is returned once. If
// the lock ends first, the error matches [syscall.ENOLCK].
func (l *Lock) Wanted(ctx context.Context) (Level, error) {
	select {
	case keep, open := <-l.held.Wanted():
		if open {
			return Level(keep), nil
		}
		<-l.held.Done()
		if err := l.held.Err(); err != nil {
			return NoLock, err
		}
		return NoLock, fmt.Errorf("the lock was released: %w", syscall.ENOLCK)
	case <-ctx.Done():
		return NoLock, ctx.Err()
	}
}

// Reduce lowers the lock, and with NoLock releases it. A lock cannot be raised. Any
// other error means that the lock has ended and may have been lost earlier, so what
// was done under it must not be reported as a success.
func (l *Lock) Reduce(ctx context.Context, to Level) error {
	return l.held.Reduce(ctx, client.Level(to))
}

// BreakLocks takes away every lock that is held on a file, for when a holder does not
// answer. It needs the right to write. The holders are told, and their writes stay.
func BreakLocks(ctx context.Context, name string) error {
	return withName(ctx, name, func(c *client.Client, r client.Ref) error {
		_, err := c.BreakLocks(ctx, r, 0)
		return err
	})
}

// LockName is a write lock whose holder does not listen for those who wait.
func (driver) LockName(ctx context.Context, name string) (func() error, error) {
	l, err := SetLock(ctx, client.Scheme+name, WriteLock)
	if err != nil {
		return nil, err
	}
	return func() error { return l.Reduce(context.WithoutCancel(ctx), NoLock) }, nil
}
