package client

import (
	"cmp"
	"context"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/layout/chunk"
)

// Collective carries out this rank's part of a collective access.
func (s *Session) Collective(ctx context.Context, a *Access) (int64, error) {
	if s.enter(ctx) {
		defer s.collectives.leave()
		return s.collective(ctx, a, nil)
	}
	return s.StartCollective(ctx, *a).Result()
}

// StartCollective is Collective on a goroutine of its own.
func (s *Session) StartCollective(ctx context.Context, a Access) *Job {
	return s.collectives.start(ctx, func(j *Job) (int64, error) { return s.collective(ctx, &a, j) })
}

func (s *Session) collective(ctx context.Context, a *Access, j *Job) (int64, error) {
	s.trace.Begin(a.Share.Memory.Len())
	defer s.trace.End()
	c := s.config.Load()
	if c.policy != nil && !c.atomic && s.broken == nil {
		n, err := s.dispatch(ctx, c, a, j)
		return n, s.outcome(a, err)
	}
	if c.atomic {
		a.Err = cmp.Or(a.Err, s.independents.drain(ctx))
	}
	var over error
	if a.Err, over = s.arrive(ctx, j, a.Err); over != nil {
		return 0, s.outcome(a, over)
	}
	n, err := s.transferAll(ctx, c, a)
	return n, s.outcome(a, err)
}

// transferAll is a transfer by the whole team.
func (s *Session) transferAll(ctx context.Context, c *config, a *Access) (int64, error) {
	if s.exchange == nil {
		x, err := exchange.New(s.team, c.plan, s.opener)
		if err != nil {
			return 0, err
		}
		s.exchange = x
	}
	return s.transfer(ctx, c, s.exchange, a, nil)
}

func (s *Session) transfer(ctx context.Context, c *config, x *exchange.Exchange, a *Access, masks []chunk.Span) (int64, error) {
	err := a.Err
	if err == nil {
		err = a.begin()
	}
	req := exchange.Request{Call: callRead, Write: a.Write, Target: &c.target, Atomic: c.atomic, Frozen: !s.writable, Trace: s.trace}
	if a.Write {
		req.Call = callWrite
	}
	if err == nil {
		req.Share, req.Masks = a.Share, masks
	}
	hull, err := x.Summarise(ctx, &req, err)
	if err != nil {
		_ = s.delegate.handOver(ctx) // what a combined call has written; the call has failed anyway
		return 0, err
	}
	if len(s.striping) > 1 && !hull.Empty() {
		s.lastOffset.Store(hull.Hi - 1)
	}
	var n int64
	if c.atomic && !hull.Empty() {
		n, err = s.moveLocked(ctx, x, hull, a.Write)
	} else {
		n, err = s.move(ctx, x, a.Write)
	}
	if err != nil || a.Converter == nil {
		return n, err
	}
	if n, err = a.Converter.End(n); !a.Write {
		err = x.Team().Agree(ctx, err)
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

// move moves a call's data. No rank returns before the owner of a joint file has
// it all, because any of them may read it, or write over it, next.
func (s *Session) move(ctx context.Context, x *exchange.Exchange, write bool) (int64, error) {
	n, err := x.Move()
	if s.delegate == nil || !write {
		return n, err
	}
	if err = cmp.Or(err, x.Team().Agree(context.WithoutCancel(ctx), s.delegate.handOver(ctx))); err != nil {
		return 0, err
	}
	return n, nil
}

// moveLocked moves the data of a call in atomic mode, while rank 0 holds a lock
// on its whole range.
func (s *Session) moveLocked(ctx context.Context, x *exchange.Exchange, hull fdomain.Range, write bool) (n int64, err error) {
	unlock := func() error { return nil }
	_, err = s.onFirst(ctx, func() (int64, error) {
		held, err := s.lockAccess(ctx, hull.Lo, hull.Hi, write)
		if err == nil {
			unlock = held
		}
		return 0, err
	})
	if err != nil {
		x.Drop()
		return 0, cmp.Or(err, unlock())
	}
	n, err = s.move(ctx, x, write)
	if err = cmp.Or(err, s.team.Agree(context.WithoutCancel(ctx), unlock())); err != nil {
		return 0, err
	}
	return n, nil
}

// Ordered is an access at the shared pointer, in rank order.
type Ordered struct {
	Access
	Etypes int64
	// Place returns the span of the file that the access has at a position.
	Place func(position int64) (chunk.Span, error)
}

// StartOrdered begins an ordered access, which always waits for all ranks.
func (s *Session) StartOrdered(ctx context.Context, o Ordered) *Job {
	return s.collectives.start(ctx, func(j *Job) (int64, error) { return s.ordered(ctx, &o, j) })
}

// Ordered carries out an ordered access.
func (s *Session) Ordered(ctx context.Context, o Ordered) (int64, error) {
	return s.run(ctx, func(j *Job) (int64, error) { return s.ordered(ctx, &o, j) })
}

func (s *Session) ordered(ctx context.Context, o *Ordered, j *Job) (_ int64, err error) {
	defer func() { err = s.outcome(&o.Access, err) }()
	s.trace.Begin(o.Share.Memory.Len())
	defer s.trace.End()
	c, sum := s.config.Load(), team.Blank(callReadOrdered)
	if o.Write {
		sum.Call = callWriteOrdered
	}
	if c.atomic {
		o.Err = cmp.Or(o.Err, s.independents.drain(ctx))
	}
	err, over := s.arrive(ctx, j, o.Err)
	if over != nil {
		return 0, over
	}
	sum.Data.Bytes = o.Etypes
	position, err := s.place(ctx, &sum, err)
	if err != nil {
		return 0, err
	}
	o.Share.File, o.Err = o.Place(position)
	return s.transferAll(ctx, c, &o.Access)
}

// place moves the shared pointer past all ranks' etypes, and returns where this rank's start.
func (s *Session) place(ctx context.Context, sum *team.Summary, err error) (int64, error) {
	own := sum.Data.Bytes
	if s.pointer != nil {
		err := s.team.CheckIn(ctx, sum, err, func(sum *team.Summary) error {
			sum.Flags |= team.Worked
			at, err := s.Advance(ctx, sum.Data.Bytes)
			for seat := range s.team.Seats() {
				s.team.Give(seat, at)
				at += s.team.Brought(seat).Data.Bytes
			}
			return err
		})
		return s.team.Given(), err
	}
	if err := s.team.CheckIn(ctx, sum, err, nil); err != nil {
		return 0, err
	}
	start, err := s.onFirst(ctx, func() (int64, error) { return s.Advance(ctx, sum.Data.Bytes) })
	if err != nil {
		return 0, err
	}
	below, err := s.group.SumBelow(context.Background(), own)
	return start + below, team.Lost(err)
}
