package exchange

import (
	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/trace"
)

// A small call is done by one rank of each host, inside the first reduction: the
// others wait once, where any other route has them wait twice or more.

// lend puts this rank's share where another rank can move it, or says that it cannot.
func (x *Exchange) lend() {
	share, own := &x.req.Share, &x.sum.Data
	if x.team.Lends() {
		x.shares[x.rank].Share = *share
		_, whole := share.Memory.Dense()
		own.Scattered = own.Scattered || !whole
	} else if share.File.Len() > 0 && !own.Scattered && (x.req.Write || len(x.hosts) == 1) {
		pocket := x.team.OpenPocket(own.Bytes)
		if own.Scattered = pocket == nil; x.req.Write && pocket != nil {
			share.Pack(pocket)
		}
	}
}

func (x *Exchange) runCombined(sum *team.Summary) (err error) {
	if x.req.Atomic || sum.Flags&masked != 0 || sum.Flags&pending == 0 {
		return nil
	}
	if x.makeSchedule(sum); x.schedule.Route != aggregator.Combined {
		return nil
	}
	if sum.Flags |= team.Worked; x.schedule.Domains.Count() > 0 { // goroutine ranks, whose pieces have to be merged
		l := newLoop(x, sum, 0)
		defer l.release()
		err = l.run(0)
		sum.FileEnd = l.lap.FileEnd
		return err
	}
	w := listio.NewWorkspace()
	defer w.Release()
	for seat := range x.team.Seats() {
		share := &x.team.Brought(seat).Data
		if share.Bytes == 0 {
			continue
		}
		if w.AddExtent(share.Range.Lo, share.Bytes); x.team.Lends() {
			piece, _ := x.shares[seat].Piece()
			w.AddMemory(piece)
		} else {
			w.AddMemory(x.team.Pocket(seat)[:share.Bytes])
		}
	}
	if len(w.IOD().File) == 0 {
		return nil
	}
	target := *x.req.Target
	if target.File = x.req.Trace.Bypass(target.File, x.req.Write, w.IOD().File); x.req.Write {
		return target.WriteList(x.ctx, w.IOD())
	}
	ior, err := target.ReadList(x.ctx, w.IOD())
	if end, cut := w.End(ior.Moved); cut {
		sum.FileEnd = end
	}
	return err
}

// afterCombined takes out of a process's pocket what has been read into it.
func (x *Exchange) afterCombined() int64 {
	x.req.Trace.Route(trace.Errand)
	n := x.below(x.sum.FileEnd)
	if !x.req.Write && !x.team.Lends() && n > 0 {
		found := x.req.Share.Slice(0, n)
		found.Unpack(x.team.OpenPocket(n))
	}
	return n
}
