package aggregator

import (
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/hints"
)

// The largest calls that one rank does for all. Writers to one file queue up
// in the kernel anyway, whereas readers run side by side.
const (
	errandWrite = 1 << 20
	errandRead  = 32 << 10
	errandStage = 64 << 10 // either way, if the pieces have to be merged
)

// offerErrand says in this rank's tally whether another rank can move its
// share, and puts the data where that rank will find it.
func (x *Exchange) offerErrand() {
	share, plan := &x.req.Share, x.plan
	if !x.team.RunsErrands() || x.req.Atomic || plan.Pinned() || plan.IONodes > 0 || plan.OrderByRank || plan.buffering(x.req.Write) != hints.Auto {
		x.sum.Flags |= noErrand
		return
	}
	if share.File.Len() == 0 {
		return
	}
	_, dense := share.File.Dense()
	switch {
	case x.team.Lends():
		if _, whole := share.Memory.Dense(); !dense || !whole {
			x.sum.Flags |= scattered
		}
	case !dense || share.File.Len() > team.PocketSize:
		x.sum.Flags |= noErrand
	case x.req.Write:
		share.Pack(x.team.Pocket(x.rank))
	}
}

// runErrand does the whole of a small call during its check-in: one meeting
// and one request, where the other ways take two meetings or more.
func (x *Exchange) runErrand(sum *team.Tally) (err error) {
	limit := int64(errandRead)
	if x.req.Write {
		limit = errandWrite
	}
	if sum.Flags&noErrand != 0 || sum.Bytes == 0 || sum.Bytes > max(limit, errandStage) {
		return nil
	}
	w := listio.NewWorkspace()
	defer w.Release()
	switch {
	case sum.Flags&(scattered|team.Interleaved) == 0 && sum.Bytes <= limit && x.listAll(w):
		sum.Least[leastEnd], err = x.moveList(w)
	case x.team.Lends() && sum.Hi-sum.Lo <= errandStage && sum.Flags&team.Interleaved != 0:
		x.sum = *sum
		p, grain := x.partition(1)
		sum.Least[leastEnd], err = x.serve(&p, 0, grain, 0, 1)
	default:
		return nil
	}
	sum.Flags |= served
	return err
}

// listAll makes one IOD of all ranks' shares, if they ascend.
func (x *Exchange) listAll(w *listio.Workspace) bool {
	var end int64
	for rank := range x.team.Group().Size() {
		t := x.team.Brought(rank)
		if t.Bytes == 0 {
			continue
		}
		if t.Lo < end {
			return false
		}
		end = t.Hi
		w.AddExtent(t.Lo, t.Bytes)
		if x.team.Lends() {
			share := &x.common.shares[rank]
			at, _ := share.Memory.Dense()
			w.AddMemory(share.Buffer[at : at+t.Bytes])
		} else {
			w.AddMemory(x.team.Pocket(rank)[:t.Bytes])
		}
	}
	return true
}

func (x *Exchange) moveList(w *listio.Workspace) (int64, error) {
	target := *x.req.Target
	target.File = x.req.Trace.Bypass(target.File, x.req.Write, w.IOD().File)
	if x.req.Write {
		return team.None, target.WriteList(x.ctx, w.IOD())
	}
	ior, err := target.ReadList(x.ctx, w.IOD())
	if end, short := w.End(ior.Moved); short {
		return end, err
	}
	return team.None, err
}

// collect takes out of this process's pocket what an errand has read into it.
func (x *Exchange) collect(end int64) {
	if share := &x.req.Share; !x.req.Write && !x.team.Lends() && share.File.Len() > 0 {
		found := share.Within(0, end)
		found.Unpack(x.team.Pocket(x.rank))
	}
}
