package server

import (
	"cmp"
	"context"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/aggregator"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
)

// maxSentMap bounds the encoded chunk map of a view that is written under a
// dispatch policy, which the server keeps for every rank.
const maxSentMap = 64 << 20

// dispatch is a collective access under a dispatch policy: the rank checks in
// at the server, and carries it out with the batch that the server puts it in.
func (s *Session) dispatch(ctx context.Context, c *config, a *Access, j *Job) (int64, error) {
	s.dispatched++
	call := callKey{s.dispatched, a.Write}
	if a.Err == nil && ctx.Err() != nil {
		a.Err = team.Canceled(ctx)
	}
	// The answer is awaited whatever happens to ctx: the batch counts on this rank.
	answer, err := s.ask(context.Background(), s.checkIn(c, call, a))
	if err != nil {
		return 0, err
	}
	batch, masks, err := batchOf(answer)
	if a.Err = err; !j.commit() {
		a.Err = team.Canceled(ctx)
	}

	var n int64
	if len(batch) > 0 {
		n, err = s.transferAmong(ctx, c, a, batch, masks)
	} else if err = s.join(); err == nil {
		n, err = s.transferAll(ctx, c, a)
	}
	if first := append(batch, 0)[0]; s.group.Rank() == first {
		_, lost := s.ask(context.Background(), &message{Kind: askFinished, Numbers: []int64{call.number, flag(call.write)}, Err: s.own(err)})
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

func (s *Session) checkIn(c *config, call callKey, a *Access) *message {
	entry := checkIn{call: call, rank: s.group.Rank(), policy: c.plan.Dispatch, patience: c.plan.EagerWait}
	if span := a.Share.File; a.Err == nil && span.Len() > 0 {
		entry.hull.Lo, entry.hull.Hi = span.Bounds()
		entry.bytes, entry.runs = span.Len(), span.Runs()
		entry.tiling = [4]int64{span.Base, span.Extent, span.From, span.To}
		if a.Write && span.Map != s.sentMap {
			encoded, err := span.Map.AppendBinary(nil)
			if err == nil && len(encoded) <= maxSentMap {
				entry.chunkMap, s.sentMap = encoded, span.Map
			} else {
				a.Err = fault.New(fault.Type, "the file type is too irregular for collio_dispatch=%s: its chunk map is over %d MiB", c.plan.Dispatch, maxSentMap>>20)
			}
		}
	}
	m := entry.message()
	m.Err = s.own(a.Err)
	return m
}

// batchOf reads the server's answer to a check-in.
func batchOf(m *message) (batch []int, masks []chunk.Span, err error) {
	size := int(m.number(0))
	if size < 0 || len(m.Numbers) != 1+size+4*len(m.Blobs) {
		return nil, nil, errDamaged
	}
	for _, rank := range m.Numbers[1 : 1+size] {
		batch = append(batch, int(rank))
	}
	for i, encoded := range m.Blobs {
		chunkMap, err := chunk.Decode(encoded)
		if err != nil {
			return batch, nil, errDamaged
		}
		t := m.Numbers[1+size+4*i:]
		masks = append(masks, chunk.Span{Map: chunkMap, Base: t[0], Extent: t[1], From: t[2], To: t[3]})
	}
	return batch, masks, nil
}

// transferAmong is a transfer by some of the ranks, which form a team for it.
func (s *Session) transferAmong(ctx context.Context, c *config, a *Access, batch []int, masks []chunk.Span) (n int64, err error) {
	const firstSalt = 1 << 32 // clear of the team's own
	t, err := team.Form(s.group.Subset(batch, uint64(firstSalt+s.dispatched)), c.plan.SharedMemory != hints.Disable, 0, nil)
	if err != nil {
		return 0, err
	}
	x, err := aggregator.New(t, c.plan.ForBatch())
	if err == nil {
		n, err = s.transfer(ctx, c, x, a, masks)
	}
	if err = cmp.Or(err, t.Disband(nil)); err != nil {
		inBatch := fault.From(t.Group().Rank(), err)
		return 0, &fault.Error{Class: inBatch.Class, Rank: batch[inBatch.Rank], Err: inBatch.Err}
	}
	return n, nil
}
