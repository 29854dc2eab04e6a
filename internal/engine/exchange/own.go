package exchange

import (
	"cmp"
	"context"
	"iter"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
)

// This file has the routes on which each rank moves its own share.

func (x *Exchange) alone() (n int64, err error) {
	if x.req.Trace.Route(trace.Alone); x.req.Share.File.Len() > 0 {
		permit := x.takePermit()
		n, err = x.moveOwn()
		x.returnPermit(permit)
	}
	return x.agree(n, err)
}

func (x *Exchange) moveOwn() (int64, error) {
	switch share := &x.req.Share; {
	case !x.req.Write:
		return x.req.Target.ReadShare(x.ctx, share)
	case x.sum.Flags&masked != 0 && len(x.req.Masks) > 0:
		return share.File.Len(), x.writeMasked()
	default:
		return share.File.Len(), x.req.Target.WriteShare(x.ctx, share)
	}
}

// takePermit waits until this goroutine rank may hold buffers and a thread, and
// reports whether it has to return the permit.
func (x *Exchange) takePermit() bool {
	crowded := len(x.shares) > cap(x.permits)
	if crowded {
		x.permits <- struct{}{}
	}
	return crowded
}

func (x *Exchange) returnPermit(taken bool) {
	if taken {
		<-x.permits
	}
}

// inTurn has the ranks move their shares one after another, in rank order. The
// turn is passed on even after a failure, with word to skip the work.
func (x *Exchange) inTurn() (n int64, err error) {
	const tag = 0
	x.req.Trace.Route(trace.InTurn)
	g, ctx := x.team.Group(), context.Background()
	skip := []byte{0}
	if x.rank > 0 {
		_, err = g.Recv(ctx, x.rank-1, tag, skip)
		err = team.Lost(err)
	}
	if err == nil && skip[0] == 0 {
		n, err = x.moveOwn()
	}
	if err != nil {
		skip[0] = 1
	}
	if x.rank+1 < g.Size() {
		err = cmp.Or(err, team.Lost(g.Send(ctx, x.rank+1, tag, skip)))
	}
	return x.agree(n, err)
}

// maskedStages cuts this rank's share into stages, in each of which the bytes
// that no mask covers are marked.
func (x *Exchange) maskedStages() iter.Seq2[*listio.Stage, *listio.Share] {
	return func(yield func(*listio.Stage, *listio.Share) bool) {
		w := listio.NewWorkspace()
		defer w.Release()
		share := &x.req.Share
		_, end := share.File.Bounds()
		for done := int64(0); done < share.File.Len(); {
			lo := share.File.Offset(done)
			hi := lo + min(x.plan.StageSize, end-lo)
			part, stage := share.Within(lo, hi), w.Stage(lo, hi, 1)
			stage.Mark(part.File)
			for _, mask := range x.req.Masks {
				stage.Cover.Unmark(mask.Slice(mask.Before(lo), mask.Before(hi)).Shift(-lo))
			}
			if !yield(&stage, &part) {
				return
			}
			done += part.File.Len()
		}
	}
}

// clashes reports whether a mask covers any byte of this rank's share.
func (x *Exchange) clashes() bool {
	for stage, part := range x.maskedStages() {
		if stage.Cover.Count() < part.File.Len() {
			return true
		}
	}
	return false
}

func (x *Exchange) writeMasked() error {
	for stage, part := range x.maskedStages() {
		if x.ctx.Err() != nil {
			return team.Canceled(x.ctx)
		}
		part.Put(stage.Image, stage.Origin)
		if err := x.req.Target.Flush(x.ctx, stage); err != nil {
			return err
		}
	}
	return nil
}

const notEarly = -1

// readsEarly reports whether this rank reads its share before the reduction.
func (x *Exchange) readsEarly() bool {
	const little = 32 << 10 // ranks that take turns on a core are better served by one request for so little
	g, own := x.team.Group(), &x.sum.Data
	return x.req.Frozen && !x.req.Atomic && ReadsEarly(x.plan, own, len(x.hosts)) &&
		(!g.Endpoint().Crowded() || len(x.hosts) > 1 || own.Bytes > little/int64(g.Size()))
}

// ReadsEarly reports whether a share of a read-only file gains nothing from what
// the others want. If no rank's does, a call takes only one reduction. In a file
// that can be written, programs expect a read to wait for a slower rank's write.
func ReadsEarly(p *plan.Plan, own *aggregator.Summary, hosts int) bool {
	const cheapHoles = 256 << 10 // beside an exchange between hosts
	holes := own.Range.Len() - own.Bytes
	return p.Traits.Cached && own.Bytes > 0 && !p.Pinned() && !p.OrderByRank && p.CollectiveRead != hints.Enable &&
		(holes == 0 || hosts > 1 && holes <= cheapHoles && p.Traits.ReadGap > 0 && p.SieveRead != hints.Disable)
}

// readEarly reads the share, and leaves none of it for the rest of the call.
func (x *Exchange) readEarly() (int64, error) {
	permit := x.takePermit()
	n, err := x.req.Target.ReadShare(x.ctx, &x.req.Share)
	x.returnPermit(permit)
	x.req.Share.File, x.req.Share.Memory = chunk.Contiguous(0, 0), chunk.Contiguous(0, 0)
	x.sum.Data.Scattered = true
	return n, err
}
