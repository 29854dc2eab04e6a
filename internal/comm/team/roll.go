package team

import (
	"context"
	"time"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
)

// rollInterval is how often a table looks for ranks that have returned without
// coming to it. It looks only once some rank has returned.
const rollInterval = 5 * time.Millisecond

// roll records which goroutine ranks have come to a table. It stands in for
// the first reduction, which would cost every rank a wait: a rank that comes
// with an error, or never comes, breaks the table for good.
type roll struct {
	same     uint64 // the first rank's
	present  []bool
	absent   int
	complete chan struct{} // closed when no more ranks will come
	cleared  chan struct{} // closed after the last reduction
}

func (b *table) callRoll(g *fabric.Group, same uint64) {
	b.roll = roll{same, make([]bool, g.Size()), g.Size(), make(chan struct{}), make(chan struct{})}
	if g.Size() > 1 {
		g.Endpoint().Go(func() { b.supervise(g) })
	}
}

// answer marks a rank as come.
func (b *table) answer(rank int, same uint64, err error) {
	if err == nil && same != b.same {
		b.breakUp(notAlike{errMixedArguments})
	} else if err != nil {
		b.breakUp(notAlike{fault.From(rank, err)})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.present[rank] {
		b.present[rank] = true
		if b.absent--; b.absent == 0 {
			close(b.complete)
		}
	}
}

func (b *table) breakUp(err error) {
	b.broken.CompareAndSwap(nil, &err)
	b.rouseAll()
}

// supervise breaks the table if the run fails, or a rank returns without coming.
func (b *table) supervise(g *fabric.Group) {
	ep := g.Endpoint()
	world, complete, returned := ep.Context(), b.complete, ep.AnyReturned()
	var again <-chan time.Time
	for complete != nil || b.broken.Load() == nil {
		select {
		case <-world.Done():
			b.breakUp(Lost(context.Cause(world)))
			return
		case <-b.cleared:
			return
		case <-complete:
			complete, returned, again = nil, nil, nil
			continue
		case <-returned:
		case <-again:
		}
		for rank := range g.Size() {
			if g.Left(rank) && !b.came(rank) {
				b.answer(rank, b.same, fault.New(fault.Other, "the rank returned without making this collective call"))
			}
		}
		returned, again = nil, time.After(rollInterval)
	}
}

func (b *table) came(rank int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.present[rank]
}

// awaitAll waits until every rank has come, or never will.
func (b *table) awaitAll(g *fabric.Group) {
	select {
	case <-b.complete:
	case <-g.Endpoint().Context().Done():
	}
}

// Leave ends a team after its last reduction. If it is broken, that is
// the wait for all to have come to it.
func (t *Team) Leave() {
	b := t.table
	if b == nil {
		t.closeRoom()
		return
	}
	if t.Broken() {
		b.awaitAll(t.group)
	} else if t.group.Rank() == 0 {
		close(b.cleared)
	}
	if !t.Broken() && t.group.Rank() != 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unwatch != nil {
		b.unwatch() // no rank will park again
	}
}
