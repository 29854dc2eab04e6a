package aggregator

import (
	"math"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/hints"
)

// hull returns the range that all ranks' shares lie in.
func (x *Exchange) hull() fdomain.Range { return fdomain.Range{Lo: x.sum.Lo, Hi: x.sum.Hi} }

// block returns the unit to which file domains are aligned.
func (x *Exchange) block() int64 {
	if x.plan.AlignDomains == hints.Disable {
		return min(x.sum.Least[leastGrain], 8) // still, no element is cut in two
	}
	return x.plan.BlockOf(x.plan.ComponentAt(x.sum.Hi - 1))
}

// partition returns the call's file domains, and the grain of their stages.
func (x *Exchange) partition(domains int) (fdomain.Partition, int64) {
	whole := x.hull()
	c := x.plan.ComponentAt(whole.Hi - 1)
	if width := x.plan.stripeShare(domains, c.StripeCount, c.StripeSize); width > 0 && whole.Len()/width >= int64(domains) && whole.Hi < 1<<62 {
		return x.withGrain(fdomain.Deal(whole, domains, width, min(width, x.plan.StageSize)), whole, width)
	}
	return x.cut(whole, domains, x.block())
}

func (x *Exchange) cut(whole fdomain.Range, domains int, block int64) (fdomain.Partition, int64) {
	return x.withGrain(fdomain.Cut(whole, domains, block, x.plan.StageSize), whole, block)
}

func (x *Exchange) withGrain(p fdomain.Partition, whole fdomain.Range, block int64) (fdomain.Partition, int64) {
	edges := x.sum.Least[leastGrain] | block | p.Stage() | whole.Lo | whole.Hi | maxGrain
	return p, edges & -edges
}

// exchange moves what lies in p's domains through their aggregators. It returns
// the end of the file, if a read met it.
func (x *Exchange) exchange(p fdomain.Partition, grain int64) (int64, error) {
	x.req.Trace.Exchange(&p, x.domain)
	if x.team.Lends() {
		return x.lend(p, grain)
	}
	return x.post(p, grain)
}

// inLaps is the exchange with persistent domains. They are dealt to the
// aggregators in turn from the start of the file, and each full deal that the
// call touches, a lap, is exchanged by itself.
func (x *Exchange) inLaps() (end int64, err error) {
	share, domains := x.req.Share, int64(len(x.common.aggregators))
	defer func() { x.req.Share = share }()
	if x.width == 0 {
		block := x.block()
		x.width = max((x.hull().Len()-1)/domains+1, x.plan.StageSize)
		x.width = (min(x.width, math.MaxInt64/domains/2)-1)/block*block + block
	}
	end = team.None
	for next := x.sum.Lo; next != team.None && end == team.None; {
		lap := fdomain.Range{Lo: next - next%(x.width*domains)}
		lap.Hi = lap.Lo + min(x.width*domains, x.sum.Hi-lap.Lo)
		x.req.Share = share.Within(lap.Lo, lap.Hi)
		// With the width for a block, the k-th domain is the k-th of every lap.
		if end, err = x.exchange(x.cut(lap, int(domains), x.width)); err != nil {
			return 0, err
		}
		tally := team.Blank(0)
		if done := share.File.Before(lap.Hi); done < share.File.Len() {
			tally.Least[leastStart] = share.File.Offset(done)
		}
		if err := x.team.Meet(x.ctx, &tally, nil); err != nil {
			return 0, err
		}
		next = tally.Least[leastStart]
	}
	return end, nil
}

// expect reserves the space of a domain if the call leaves no hole in it.
func (x *Exchange) expect(domain fdomain.Range) {
	if x.req.Write && x.sum.Bytes >= x.hull().Len() {
		x.req.Target.Expect(x.ctx, max(domain.Lo, x.sum.Lo), domain.Hi)
	}
}
