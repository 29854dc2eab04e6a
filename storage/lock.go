package storage

import "context"

// Locker is a [File] with byte-range locks. There is no fallback: a wrapper has
// this method only if the file that it wraps has it.
type Locker interface {
	// Lock waits until it holds e, alone if exclusive and otherwise beside other
	// shared locks. Locks hold against every other handle, I/O node and job, and
	// between concurrent callers of one handle. They are advisory: they stop
	// other locks, not reads and writes. An empty extent conflicts with nothing,
	// and an exclusive lock needs a file that is open for writing.
	//
	// Locks are not re-entrant, and waiters are served in turn, so a caller that
	// holds one lock and asks for another may deadlock.
	//
	// Call unlock once. If it fails, the lock may have been lost earlier, and what
	// was done under it must not be reported as a success. Close drops the locks
	// that are still held.
	Lock(ctx context.Context, e Extent, exclusive bool) (unlock func() error, err error)
}

// NameLocker is a [Driver] that can lock a whole file, though its files are no [Locker].
type NameLocker interface {
	// LockName does what the function [LockName] promises.
	LockName(ctx context.Context, path string) (unlock func() error, err error)
}

// LockName waits for an advisory, exclusive lock on the whole of the file that
// has the name now. ctx bounds the wait, not the lock, and unlock is as for a
// [Locker]. It fails with [errors.ErrUnsupported] if the driver has no such locks.
// Where files are [Joint], the lock is on the name, which need not exist yet.
func LockName(ctx context.Context, name string) (unlock func() error, err error) {
	l, at, err := ability[NameLocker]("lock", name)
	if err != nil {
		return nil, err
	}
	return l.LockName(ctx, at.path)
}
