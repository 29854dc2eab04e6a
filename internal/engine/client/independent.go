package client

import (
	"cmp"
	"context"
	"math"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/service"
)

// Access is one rank's read or write.
type Access struct {
	Write bool
	Share listio.Share
	// Converter is set if the share's buffer is to hold the data in the file's
	// representation. All ranks of a collective call have one, or none.
	Converter Converter
	// Err is set if the access has failed already. A collective one still takes part.
	Err error
}

// Converter stands between the program's buffer and the share's.
type Converter interface {
	// Begin returns the share's buffer, filled if the access is a write.
	Begin() ([]byte, error)
	// End takes the bytes moved in the file, and returns those moved in memory.
	End(moved int64) (int64, error)
}

func (a *Access) begin() (err error) {
	if a.Converter != nil {
		a.Share.Buffer, err = a.Converter.Begin()
	}
	return err
}

// Independent carries out an access of this rank alone.
func (s *Session) Independent(ctx context.Context, a *Access) (int64, error) {
	if a.Err != nil {
		return 0, s.outcome(a, a.Err)
	}
	if s.Atomic() { // then calls take effect in the order in which they were made
		if err := s.independents.drain(ctx); err != nil {
			return 0, s.outcome(a, err)
		}
	}
	n, err := s.independent(ctx, a)
	return n, s.outcome(a, err)
}

// quickBytes is as much as a cache takes in the time of a hand-over to another thread.
const quickBytes = 32 << 10

// StartIndependent is Independent on a goroutine of its own, unless that would take longer.
func (s *Session) StartIndependent(ctx context.Context, a Access) *Job {
	if a.Err != nil {
		return Ended(0, s.outcome(&a, a.Err))
	}
	if s.joined && s.traits.Cached && !s.Atomic() && a.Converter == nil && a.Share.File.Len() <= quickBytes && s.independents.tryEnter() {
		defer s.independents.leave()
		n, err := s.independent(ctx, &a)
		return Ended(n, s.outcome(&a, err))
	}
	return s.independents.start(ctx, func(j *Job) (int64, error) {
		if !j.commit() {
			return 0, s.outcome(&a, team.Canceled(ctx))
		}
		n, err := s.independent(ctx, &a)
		return n, s.outcome(&a, err)
	})
}

func (s *Session) independent(ctx context.Context, a *Access) (n int64, err error) {
	if ctx.Err() != nil {
		return 0, team.Canceled(ctx)
	}
	defer s.trace.Independent(a.Write, &a.Share.File).End()
	if err := a.begin(); err != nil || a.Share.File.Len() == 0 {
		return 0, err
	}
	c := s.config.Load()
	var unlock func() error
	if c.atomic {
		lo, hi := a.Share.File.Bounds()
		if unlock, err = s.lockAccess(ctx, lo, hi, a.Write); err != nil {
			return 0, err
		}
	}
	if a.Write {
		n, err = a.Share.File.Len(), c.target.WriteShare(ctx, &a.Share)
		if s.delegate != nil {
			err = cmp.Or(err, s.delegate.handOver(ctx))
		}
	} else {
		n, err = c.target.ReadShare(ctx, &a.Share)
	}
	if c.atomic {
		err = cmp.Or(err, unlock())
	}
	switch {
	case err != nil:
		return 0, err
	case a.Converter != nil:
		return a.Converter.End(n)
	}
	return n, nil
}

// Size returns the size of the file. MPI counts that as reading all of it.
func (s *Session) Size(ctx context.Context) (int64, error) {
	if !s.Atomic() {
		return s.handle.Size(ctx)
	}
	if err := s.independents.drain(ctx); err != nil {
		return 0, err
	}
	unlock, err := s.lockAccess(ctx, 0, math.MaxInt64, false)
	if err != nil {
		return 0, err
	}
	size, err := s.handle.Size(ctx)
	return size, cmp.Or(err, unlock())
}

// Advance adds to the shared pointer, and returns its old value.
func (s *Session) Advance(ctx context.Context, etypes int64) (int64, error) {
	return s.movePointer(ctx, false, etypes)
}

func (s *Session) movePointer(ctx context.Context, set bool, amount int64) (int64, error) {
	if ctx.Err() != nil {
		return 0, team.Canceled(ctx)
	}
	for s.pointer != nil {
		counted := s.pointer.Load()
		old := s.origin.Load() + counted
		to, err := service.Moved(old, &service.Move{Amount: amount, Set: set})
		if err != nil || s.pointer.CompareAndSwap(counted, counted+to-old) {
			return old, err
		}
	}
	// The server answers at once, and a move that was abandoned would still happen.
	m, err := s.ask(context.Background(), service.Request{Move: &service.Move{Epoch: s.epoch.Load(), Amount: amount, Set: set}})
	return m.Number, err
}
