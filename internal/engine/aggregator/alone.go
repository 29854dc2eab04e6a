package aggregator

import (
	"cmp"
	"context"
	"iter"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/trace"
)

// alone has each rank move its own share.
func (x *Exchange) alone() (n int64, err error) {
	if x.req.Share.File.Len() > 0 {
		leave := x.takeSeat()
		n, err = x.moveOwn()
		x.leaveSeat(leave)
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

func (x *Exchange) agree(n int64, err error) (int64, error) {
	x.req.Trace.Enter(trace.Finish)
	if err := x.team.Agree(x.ctx, err); err != nil {
		return 0, err
	}
	return n, nil
}

// takeSeat waits until this goroutine rank may hold buffers and a thread, and
// reports whether it has to give the seat back.
func (x *Exchange) takeSeat() bool {
	crowded := len(x.common.shares) > cap(x.common.seats)
	if crowded {
		x.common.seats <- struct{}{}
	}
	return crowded
}

func (x *Exchange) leaveSeat(taken bool) {
	if taken {
		<-x.common.seats
	}
}

// inTurn has the ranks move their shares one after another, in rank order. The
// turn is passed on even after a failure, with word to skip the work.
func (x *Exchange) inTurn() (n int64, err error) {
	g, ctx := x.team.Group(), context.Background()
	skip := []byte{0}
	if x.rank > 0 {
		_, err = g.Recv(ctx, x.rank-1, tagTurn, skip)
		err = team.Lost(err)
	}
	if err == nil && skip[0] == 0 {
		n, err = x.moveOwn()
	}
	if err != nil {
		skip[0] = 1
	}
	if x.rank+1 < g.Size() {
		err = cmp.Or(err, team.Lost(g.Send(ctx, x.rank+1, tagTurn, skip)))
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
