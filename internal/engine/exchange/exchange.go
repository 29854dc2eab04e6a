package exchange

import (
	"context"
	"slices"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/layout/chunk"
)

// Flags of this package's reductions.
const (
	masked     = team.FirstFree << iota // a rank has to leave some of its bytes out
	pending                             // a rank has yet to move its share
	overlapped                          // two ranks have put the same byte in a stage
	changed                             // a rank's share does not fit what it has kept
	short                               // of shared memory
)

// Request is one rank's part in a collective transfer.
type Request struct {
	Call   team.Call
	Write  bool
	Share  listio.Share
	Target *listio.Target
	// Atomic says that the caller locks the file between Summarise and Move.
	Atomic bool
	// Frozen says that no rank can write through this open file.
	Frozen bool
	// Masks are bytes that higher ranks have written for this call already.
	Masks []chunk.Span
	Trace *trace.Recorder // may be nil
}

// Exchange is one rank's side of a team's collective transfers.
type Exchange struct {
	*common
	team       *team.Team
	plan       *plan.Plan
	rank, host int
	combine    team.Work
	inOrder    bool // writes have overlapped, or must not be made twice
	staged     bool // a call has passed through stages
	kept       kept

	// The call under way.
	ctx      context.Context
	req      Request
	sum      team.Summary
	schedule aggregator.Schedule
	asked    chunk.Span // this rank's part of the file; req's is what is left of it
	early    int64      // bytes read before the reduction, or notEarly
}

// common is what goroutine ranks hold once between them. Each process has its own.
type common struct {
	planner *aggregator.Planner
	hosts   []aggregator.Host
	err     error
	shares  []lent
	permits chan struct{} // bounds the goroutine ranks that hold buffers
}

// New returns the exchange of t for a file that one of its ranks has opened first.
// All of t's ranks call it at the same point, and it fails on all or none.
func New(t *team.Team, p *plan.Plan, opener int) (*Exchange, error) {
	g := t.Group()
	x := &Exchange{team: t, plan: p, rank: g.Rank(), inOrder: p.Traits.Joint}
	x.combine = x.runCombined
	x.common = team.Shared(t, func() *common {
		job := p.Job(g, opener)
		c := &common{hosts: job.Hosts}
		if c.planner, c.err = p.Planner(job); t.Lends() {
			if !p.Traits.Cached {
				job.Threads = p.Lenders()
			}
			c.shares, c.permits = make([]lent, g.Size()), make(chan struct{}, job.Threads)
		}
		return c
	})
	x.host = slices.IndexFunc(x.hosts, func(h aggregator.Host) bool {
		_, here := slices.BinarySearch(h.Ranks, x.rank)
		return here
	})
	return x, x.err
}

// Team returns the ranks of the exchange.
func (x *Exchange) Team() *team.Team { return x.team }

// Summarise opens a transfer, and returns the range that all ranks' shares lie
// in. A rank that has failed already passes its error and an empty share. Unless
// Summarise fails, every rank must go on to Move or to Drop. A small call's data
// has been moved by then: see combined.go.
func (x *Exchange) Summarise(ctx context.Context, req *Request, err error) (fdomain.Range, error) {
	x.ctx, x.req, x.sum, x.asked = ctx, *req, team.Blank(req.Call), req.Share.File
	own := &x.sum.Data
	if x.asked.Len() > 0 {
		*own, x.sum.Edges = Describe(x.planner, x.asked, req.Write), x.asked.Grain()
	}
	if len(req.Masks) > 0 && x.clashes() {
		x.sum.Flags |= masked
	}
	if x.early = notEarly; x.readsEarly() {
		x.early, err = x.readEarly()
	} else if own.Bytes > 0 {
		x.sum.Flags |= pending
	}
	if x.kept.loop == nil || x.kept.shape != x.shape() {
		x.sum.Flags |= changed
	}
	x.lend()
	brought := *own
	if err = x.team.CheckIn(ctx, &x.sum, err, x.combine); err == nil {
		err = x.team.Reorder(&x.sum, &brought)
	}
	if err != nil {
		x.Drop()
		return fdomain.Range{}, err
	}
	x.req.Trace.Transfer(req.Write, &x.asked, brought.Runs, x.sum.Data.Range, x.sum.Data.Bytes)
	return x.sum.Data.Range, nil
}

// Describe summarises one rank's part of the file.
func Describe(p *aggregator.Planner, span chunk.Span, write bool) aggregator.Summary {
	lo, hi := span.Bounds()
	s := p.Summarise(fdomain.Range{Lo: lo, Hi: hi}, span.Len(), span.Runs())
	s.Unordered = !span.Ordered()
	s.Scattered = s.Scattered || s.Unordered
	if p.WantsRuns(&s, write) {
		for offset, length := range span.All() {
			s.AddRun(offset, length)
		}
	}
	return s
}

// Drop ends a transfer, and lets go of the program's buffer.
func (x *Exchange) Drop() {
	x.ctx, x.req, x.asked = nil, Request{}, chunk.Span{}
	if x.team.Lends() {
		x.shares[x.rank].Buffer = nil
	}
}

// Move carries out the transfer, and returns how many bytes of this rank's
// share were moved. All ranks get the same error.
func (x *Exchange) Move() (n int64, err error) {
	defer x.Drop()
	switch flags := x.sum.Flags; {
	case x.sum.Data.Bytes == 0:
	case flags&pending == 0:
		x.req.Trace.Route(trace.Alone)
	case flags&team.Worked != 0:
		n = x.afterCombined()
	case flags&masked != 0:
		n, err = x.inTurn()
	default:
		switch x.makeSchedule(&x.sum); {
		case x.schedule.Route == aggregator.InTurn:
			n, err = x.inTurn()
		case x.schedule.Domains.Count() == 0, x.schedule.Route == aggregator.ByHost && x.team.Apart():
			n, err = x.alone()
		default:
			n, err = x.inStages()
		}
	}
	if err == nil && x.early != notEarly {
		n = x.early
	}
	return n, err
}

func (x *Exchange) makeSchedule(sum *team.Summary) {
	x.schedule = x.planner.Plan(&aggregator.Call{Summary: sum.Data, Write: x.req.Write, Host: x.host, Width: x.schedule.Width})
}

// below returns how many bytes of this rank's share lie before the end of the file.
func (x *Exchange) below(end int64) int64 {
	if span := x.req.Share.File; end == team.None || span.Len() == 0 {
		return span.Len()
	}
	return x.req.Share.File.Before(end)
}

func (x *Exchange) agree(n int64, err error) (int64, error) {
	x.req.Trace.Enter(trace.Finish)
	if err := x.team.Agree(x.ctx, err); err != nil {
		return 0, err
	}
	return n, nil
}
