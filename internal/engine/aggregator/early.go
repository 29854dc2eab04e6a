package aggregator

import (
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
)

const notEarly = -1

// readsEarly reports whether this rank reads its share before it checks in.
// One piece from a cache gains nothing from what the others want, and if all
// ranks read theirs first, the check-in is the call's only meeting. That needs
// a frozen file: otherwise a slower rank may have a write still to make, which
// programs expect a collective read to wait for.
func (x *Exchange) readsEarly() bool {
	plan := x.plan
	if !x.req.Frozen || x.req.Atomic || !plan.Traits.Cached || x.sum.Bytes == 0 || plan.Pinned() || plan.OrderByRank || plan.CollectiveRead == hints.Enable {
		return false
	}
	if _, dense := x.req.Share.File.Dense(); !dense {
		return false
	}
	// Ranks that take turns on a core are better served by an errand's one request.
	g := x.team.Group()
	return !g.Endpoint().Crowded() || x.sum.Bytes > errandRead/int64(g.Size())
}

// readEarly reads the share, and leaves none of it for the rest of the call.
func (x *Exchange) readEarly() (int64, error) {
	seat := x.takeSeat()
	n, err := x.req.Target.ReadShare(x.ctx, &x.req.Share)
	x.leaveSeat(seat)
	x.req.Share.File, x.req.Share.Memory = chunk.Contiguous(0, 0), chunk.Contiguous(0, 0)
	return n, err
}
