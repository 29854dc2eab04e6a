package exchange

import (
	"sync/atomic"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/comm/team"
)

// A call of one stage spends much of its time on the count. So the open file keeps
// that call's table and buffers, and if every rank's next share needs the same
// room, wherever it lies, the count is left out.

// shape is all that a rank's claim in a call of one stage depends on.
type shape struct {
	write, inOrder, sendsRuns bool
	bytes, description        int64
}

// kept is such a call.
type kept struct {
	loop       *loop
	shape      shape
	route      aggregator.Route
	aggregator int
	room, size int64 // of its stage, and of all that this rank holds for it
}

// keptBytes is what all files of the process keep. maxKept bounds it.
var keptBytes atomic.Int64

const maxKept = 16 << 20

func (x *Exchange) shape() shape {
	share := &x.req.Share
	_, whole := share.Piece()
	sendsRuns := whole && share.Solid() && SendsRuns(share.File) && (!x.req.Write || !x.inOrder)
	return shape{x.req.Write, x.inOrder, sendsRuns, share.File.Len(), share.File.FragmentBound()}
}

func (x *Exchange) oneStage() bool {
	return x.schedule.Domains.Count() == 1 && x.schedule.Domains.Rounds() == 1
}

// loopFor returns the loop for the call under way: the one that was kept, if it will do on all ranks.
func (x *Exchange) loopFor(domain int) *loop {
	k := x.kept
	if x.sum.Flags&changed != 0 || !x.oneStage() || k.route != x.schedule.Route || k.aggregator != x.schedule.Aggregator(0) || k.room != x.stageRoom() {
		x.Close()
		return newLoop(x, &x.sum, domain)
	}
	x.kept = kept{}
	keptBytes.Add(-k.size)
	k.loop.edges, k.loop.lap, k.loop.post.counted = x.sum.Edges, team.Blank(0), true
	return k.loop
}

// keep ends a call that has gone well. A file's first is not kept, since it may be the only one.
func (x *Exchange) keep(l *loop) {
	p := &l.post
	x.kept = kept{l, x.shape(), x.schedule.Route, x.schedule.Aggregator(0), x.stageRoom(), p.own.Size + p.shared.Size + int64(cap(l.ring[0].inbox))}
	if keptBytes.Add(x.kept.size) > maxKept || !x.staged || !x.oneStage() || x.team.Lends() || p.apart {
		x.Close()
	} else if p.seat == 0 { // nobody looks before the next reduction
		for i := range p.cells {
			c := &p.cells[i]
			c.offered.Store(0)
			c.taken.Store(0)
			c.ready.Store(false)
			c.done.Store(false)
		}
	}
	x.staged = true
}

// Close lets go of what the file has kept. No call is under way.
func (x *Exchange) Close() {
	if x != nil && x.kept.loop != nil {
		keptBytes.Add(-x.kept.size)
		x.kept.loop.release()
		x.kept = kept{}
	}
}
