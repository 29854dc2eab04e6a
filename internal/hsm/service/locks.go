package service

import (
	"context"
	"errors"
	"io"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/locks"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// lockRecheck is how long a lock can outlast the rights that set it.
const lockRecheck = time.Second

var errLocksEnded = errno.Errorf(syscall.ENOLCK, "the server is stopping")

type locksService struct {
	control.UnimplementedLocksServer
	s     *Server
	table *locks.Table
}

func toLevel(l uint32) locks.Level { return locks.Level(min(l, uint32(locks.Write)+1)) }

// lockable returns the file at ref and the caller's ID, if the caller may lock it.
func (h locksService) lockable(ctx context.Context, ref names.Ref, level locks.Level) (locks.Request, error) {
	need := access.Read
	if level == locks.Write {
		need = access.Write
	}
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (locks.Request, error) {
		n, err := names.LookupFile(tx, who, ref, 0)
		// Whoever may hold a write lock may hold the lower one too.
		if err == nil && who.Rights(n.Guard)&access.Write == 0 {
			err = who.Check(n.Guard, need)
		}
		if err == nil {
			err = who.CheckWhole()
		}
		return locks.Request{Node: n.ID, User: who.ID, Level: level}, err
	})
}

func (h locksService) Hold(stream control.Locks_HoldServer) error {
	ctx := stream.Context()
	requests, gone := make(chan *control.HoldRequest), make(chan error, 1)
	// Only the handler's return interrupts Recv, so the stream owns this goroutine.
	go func() {
		for {
			r, err := stream.Recv()
			if err != nil {
				gone <- err
				return
			}
			select {
			case requests <- r:
			case <-ctx.Done():
				gone <- ctx.Err()
				return
			}
		}
	}()
	select {
	case first := <-requests:
		r, err := h.lockable(ctx, toRef(first.Ref), toLevel(first.Level))
		if err != nil {
			return err
		}
		r.Label, r.NoWait = first.Label, first.NoWait
		l, err := h.table.Set(r)
		if err != nil {
			return err
		}
		defer l.Reduce(locks.None)
		return h.keep(stream, l, requests, gone)
	case err := <-gone:
		return err
	case <-h.s.draining:
		return errLocksEnded
	}
}

// keep serves a lock until it ends.
func (h locksService) keep(stream control.Locks_HoldServer, l *locks.Lock, requests <-chan *control.HoldRequest, gone <-chan error) error {
	recheck := time.NewTicker(lockRecheck)
	defer recheck.Stop()
	for granted := false; ; {
		changed := false
		select {
		case r := <-requests:
			l.Reduce(toLevel(r.Level))
			continue
		case err := <-gone:
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		case <-h.s.draining:
			return errLocksEnded
		case <-recheck.C:
		case <-l.Changed():
			changed = true
		}
		state := l.State()
		switch {
		case h.s.refuseIfDraining() != nil:
			return errLocksEnded // rather than grant what the stop has taken from another
		case state.Broken:
			return errno.Errorf(syscall.ENOLCK, "it was broken by another client")
		case state.Level == locks.None:
			return nil
		}
		// A holder may remove the file. Those who wait for it then wait for nothing.
		_, err := h.lockable(stream.Context(), names.Ref{Node: state.Node}, state.Level)
		if err != nil && (!granted || !errors.Is(err, syscall.ESTALE)) {
			return err
		}
		if changed {
			if err := stream.Send(describeLock(state)); err != nil {
				return err
			}
			granted = state.Held
		}
	}
}

func describeLock(s locks.State) *control.LockState {
	return &control.LockState{Id: s.ID, Node: s.Node, Level: uint32(s.Level), Held: s.Held, Keep: uint32(s.Keep)}
}

func describeLocks(tx *meta.Tx, states []locks.State) *control.LocksReply {
	const overhead = 128 // above the numbers and the user's name in one message
	reply, size := &control.LocksReply{}, 0
	for _, s := range states {
		m := describeLock(s)
		m.User, m.Label, m.Since, m.Path = access.NameOf(tx, s.User), s.Label, s.Since.UnixNano(), names.Path(tx, s.Node)
		if size += overhead + len(m.Label) + len(m.Path); size > control.MaxMessage/2 {
			reply.More = true
			break
		}
		reply.Locks = append(reply.Locks, m)
	}
	return reply
}

func (h locksService) List(ctx context.Context, r *control.ListLocksRequest) (*control.LocksReply, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (_ *control.LocksReply, err error) {
		var n names.Node
		if r.Ref == nil {
			err = who.CheckAdmin()
		} else {
			n, err = names.LookupFile(tx, who, toRef(r.Ref), 0)
		}
		if err != nil {
			return nil, err
		}
		return describeLocks(tx, h.table.List(n.ID)), nil
	})
}

func (h locksService) Break(ctx context.Context, r *control.BreakRequest) (*control.LocksReply, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.LocksReply, error) {
		if err := who.CheckWhole(); err != nil {
			return nil, err
		}
		n, err := names.LookupFile(tx, who, toRef(r.Ref), access.Write)
		if err != nil {
			return nil, err
		}
		broken := h.table.Break(n.ID, r.Id)
		if r.Id != 0 && len(broken) == 0 {
			return nil, errno.Errorf(syscall.EINVAL, "the file has no lock %d (see collio hsm lock list)", r.Id)
		}
		h.s.log.Info("locks broken", "path", names.Path(tx, n.ID), "count", len(broken), "by", who.Name)
		return describeLocks(tx, broken), nil
	})
}
