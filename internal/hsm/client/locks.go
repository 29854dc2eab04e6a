package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// Level is the strength of a notification lock.
type Level uint32

// Read locks share a file, and a write lock has it alone.
const (
	NoLock Level = iota
	ReadLock
	WriteLock
)

func (l Level) String() string { return [...]string{"none", "read", "write"}[min(l, WriteLock)] }

// LockOptions describes a lock to set.
type LockOptions struct {
	Level  Level
	Label  string // empty gives the host and the process
	NoWait bool   // fail with EAGAIN, rather than wait
}

// Lock is a notification lock that has been granted. It lasts until it is reduced to
// NoLock or lost. Its methods are safe for concurrent use.
type Lock struct {
	calls  caller
	name   string
	stream control.Locks_HoldClient
	cancel context.CancelFunc

	reducing sync.Mutex
	level    Level // under reducing

	wanted chan Level
	states chan *control.LockState // the latest
	done   chan struct{}
	err    error // set before done is closed
}

// SetLock waits for a lock on a file. The context bounds the wait, not the lock.
func (c *Client) SetLock(ctx context.Context, r Ref, o LockOptions) (*Lock, error) {
	if o.Label == "" {
		host, _ := os.Hostname()
		o.Label = strings.ToValidUTF8(fmt.Sprintf("%.150s, process %d", host, os.Getpid()), "?")
	}
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	l := &Lock{
		calls: caller{c.conn, c.options.Credential}, name: c.spell(r), cancel: cancel, level: o.Level,
		wanted: make(chan Level, 1), states: make(chan *control.LockState, 1), done: make(chan struct{}),
	}
	c.Retain()
	go func() {
		defer close(l.done)
		defer close(l.wanted)
		defer c.Close()
		defer cancel()
		if l.err = sendable(r.Path, o.Label); l.err == nil {
			l.err = l.run(life, c.locks, &control.HoldRequest{Ref: r.proto(), Level: uint32(o.Level), Label: o.Label, NoWait: o.NoWait})
		}
	}()
	if err := l.await(ctx, func(s *control.LockState) bool { return s.Held }); err != nil {
		return nil, &fs.PathError{Op: "lock", Path: l.name, Err: err}
	}
	return l, nil
}

// errReleased ends a lock that its holder gave up.
var errReleased = errors.New("the lock was released")

// run passes on what the server says, until the lock ends.
func (l *Lock) run(ctx context.Context, locks control.LocksClient, request *control.HoldRequest) (err error) {
	if l.stream, err = locks.Hold(ctx); err != nil {
		return err
	}
	l.stream.Send(request) //nolint:errcheck // Recv gives the cause
	for {
		s, err := l.stream.Recv()
		if errors.Is(err, io.EOF) {
			return errReleased
		}
		if err != nil {
			return control.FromStatus(ctx, err)
		}
		if drain(l.wanted); s.Held && s.Keep < s.Level {
			l.wanted <- Level(s.Keep)
		}
		drain(l.states)
		l.states <- s
	}
}

// drain empties a channel with room for one, so that its only sender cannot block.
func drain[T any](c chan T) {
	select {
	case <-c:
	default:
	}
}

// await waits for a state. If it fails the lock has ended, since nobody could
// otherwise tell what level the server has.
func (l *Lock) await(ctx context.Context, reached func(*control.LockState) bool) error {
	err := l.calls.watch(ctx, func(ctx context.Context) error {
		for {
			select {
			case s := <-l.states:
				if reached(s) {
					return nil
				}
			case <-l.done:
				return l.err
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	})
	if err != nil {
		l.cancel()
		<-l.done
	}
	return err
}

// Wanted gives the level to reduce the lock to, when it keeps another waiting. The
// holder may refuse. The channel is closed when the lock ends.
func (l *Lock) Wanted() <-chan Level { return l.wanted }

// Done is closed when the lock has ended.
func (l *Lock) Done() <-chan struct{} { return l.done }

// Err says why the lock was lost, and matches ENOLCK. It is nil while the lock is
// held, and after a release.
func (l *Lock) Err() error {
	select {
	case <-l.done:
		if !errors.Is(l.err, errReleased) {
			return &fs.PathError{Op: "lock", Path: l.name, Err: errno.Errorf(syscall.ENOLCK, "the lock was lost: %v", l.err)}
		}
	default:
	}
	return nil
}

// Reduce lowers the lock, and returns once the server has. NoLock releases it. If
// it fails for any reason but a higher level, the lock has ended, and may have been
// lost earlier.
func (l *Lock) Reduce(ctx context.Context, to Level) error {
	l.reducing.Lock()
	defer l.reducing.Unlock()
	if to > l.level {
		return &fs.PathError{Op: "lock", Path: l.name, Err: errno.Errorf(syscall.EINVAL, "a lock cannot be raised (release it, and set another)")}
	}
	if to == l.level {
		return l.Err()
	}
	l.level = to
	l.stream.Send(&control.HoldRequest{Level: uint32(to)}) //nolint:errcheck // run gets the cause
	err := l.await(ctx, func(s *control.LockState) bool { return to != NoLock && Level(s.Level) == to })
	switch {
	case err == nil || errors.Is(err, errReleased):
		return nil
	case errors.Is(l.err, context.Canceled):
		return &fs.PathError{Op: "lock", Path: l.name, Err: err}
	}
	return l.Err()
}

// LockInfo describes a holder or a waiter.
type LockInfo struct {
	ID, Node          uint64
	Path, User, Label string
	Level             Level
	Held              bool
	Asked             bool // to reduce its lock
	Since             time.Time
}

func toLocks(reply *control.LocksReply) (all []LockInfo) {
	for _, s := range reply.GetLocks() {
		all = append(all, LockInfo{s.Id, s.Node, s.Path, s.User, s.Label, Level(s.Level), s.Held, s.Keep < s.Level, time.Unix(0, s.Since)})
	}
	return all
}

// Locks returns the holders and then the waiters of a file, or for the root those of
// every file. More says that some were left out.
func (c *Client) Locks(ctx context.Context, r Ref) (all []LockInfo, more bool, err error) {
	request := &control.ListLocksRequest{}
	if r.Node > Root || strings.Trim(r.Path, "/") != "" {
		request.Ref = r.proto()
	}
	reply, err := on(ctx, c, "list the locks of", r, c.locks.List, request)
	return toLocks(reply), reply.GetMore(), err
}

// BreakLocks takes away one lock on a file, or with id 0 all that are held.
func (c *Client) BreakLocks(ctx context.Context, r Ref, id uint64) ([]LockInfo, error) {
	reply, err := on(ctx, c, "break the locks of", r, c.locks.Break, &control.BreakRequest{Ref: r.proto(), Id: id})
	return toLocks(reply), err
}
