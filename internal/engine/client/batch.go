package client

import (
	"cmp"
	"context"
	"slices"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/server"
)

// maxSentMap bounds the encoded chunk map of a view that is written under a
// dispatch policy, which the server keeps for every rank.
const maxSentMap = 64 << 20

// dispatch is a collective access under a dispatch policy: the rank checks in
// at the server, and carries it out with the batch that the server puts it in.
func (s *Session) dispatch(ctx context.Context, c *config, a *Access, j *Job) (int64, error) {
	s.dispatched++
	call := service.CallKey{Number: s.dispatched, Write: a.Write}
	if a.Err == nil && ctx.Err() != nil {
		a.Err = team.Canceled(ctx)
	}
	// The answer is awaited whatever happens to ctx: the batch counts on this rank.
	answer, err := s.ask(context.Background(), service.Request{CheckIn: s.checkIn(c, call, a)})
	if err != nil {
		return 0, err
	}
	batch := answer.Batch
	masks, err := masksOf(answer)
	if a.Err = err; !j.commit() {
		a.Err = team.Canceled(ctx)
	}

	var n int64
	if len(batch) > 0 {
		n, err = s.transferAmong(ctx, c, a, batch, masks)
	} else if err = s.join(); err == nil {
		n, err = s.transferAll(ctx, c, a)
	}
	if len(batch) == 0 && s.group.Rank() == 0 || len(batch) > 0 && s.group.Rank() == batch[0] {
		_, lost := s.ask(context.Background(), service.Request{Finished: &service.Finished{Call: call, Err: s.own(err)}})
		err = cmp.Or(err, lost)
	}
	return n, err
}

// own ascribes an error to this rank, unless it names one.
func (s *Session) own(err error) error {
	if err == nil {
		return nil
	}
	return fault.From(s.group.Rank(), err)
}

func (s *Session) checkIn(c *config, call service.CallKey, a *Access) *service.CheckIn {
	in := &service.CheckIn{Call: call, Entry: server.Entry{Rank: s.group.Rank()}, Policy: c.plan.Dispatch, Patience: c.plan.EagerWait}
	if span := a.Share.File; a.Err == nil && span.Len() > 0 {
		in.Range.Lo, in.Range.Hi = span.Bounds()
		in.Bytes, in.Runs, in.Span = span.Len(), span.Runs(), service.Span{Base: span.Base, Extent: span.Extent, From: span.From, To: span.To}
		if a.Write && span.Map != s.sentMap {
			encoded, err := span.Map.AppendBinary(nil)
			if err == nil && len(encoded) <= maxSentMap {
				in.Span.Map, s.sentMap = encoded, span.Map
			} else {
				a.Err = fault.New(fault.Type, "the file type is too irregular for collio_dispatch=%s: its chunk map is over %d MiB", c.plan.Dispatch, maxSentMap>>20)
			}
		}
	}
	in.Err = s.own(a.Err)
	return in
}

func masksOf(r *service.Reply) (masks []chunk.Span, err error) {
	for _, m := range r.Masks {
		chunkMap, err := chunk.Decode(m.Map)
		if err != nil {
			return nil, service.ErrDamaged
		}
		masks = append(masks, chunk.Span{Map: chunkMap, Base: m.Base, Extent: m.Extent, From: m.From, To: m.To})
	}
	return masks, nil
}

// transferAmong is a transfer by some of the ranks, which form a team for it.
func (s *Session) transferAmong(ctx context.Context, c *config, a *Access, batch []int, masks []chunk.Span) (n int64, err error) {
	const firstSalt = 1 << 32 // clear of the team's own
	t, err := team.Form(s.group.Subset(batch, uint64(firstSalt+s.dispatched)), c.plan.SharedMemory != hints.Disable, 0, nil)
	if err != nil {
		return 0, err
	}
	x, err := exchange.New(t, c.plan.ForBatch(), max(slices.Index(batch, s.opener), 0))
	if err == nil {
		n, err = s.transfer(ctx, c, x, a, masks)
	}
	if err = cmp.Or(err, t.Disband(nil)); err != nil {
		inBatch := fault.From(t.Group().Rank(), err)
		return 0, &fault.Error{Class: inBatch.Class, Rank: batch[inBatch.Rank], Err: inBatch.Err}
	}
	return n, nil
}
