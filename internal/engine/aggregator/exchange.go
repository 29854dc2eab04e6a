package aggregator

import (
	"context"
	"runtime"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
)

// Flags of this package's meetings.
const (
	unordered     = team.FirstFree << iota // a rank reads some bytes twice, or out of order
	masked                                 // a rank has to leave some of its bytes out
	noErrand                               // a rank's share cannot be left to another
	scattered                              // a rank's share is not one piece
	served                                 // the errand has done the whole call
	pending                                // a rank has yet to move its share
	overlapped                             // two ranks have put the same byte in a shared stage
	startsInBlock                          // a rank's share starts inside a block
	endsInBlock                            // likewise
	noOutboxes                             // shared memory is short
)

// The minima that this package's meetings take.
const (
	leastGrain = 0 // at check-in
	leastEnd   = 1 // of the file, as far as reads have met it
	leastStart = 0 // between rounds: the depths of the next one
	leastStop  = 2
)

// Tags of this package's messages.
const (
	tagTurn = team.FirstFreeTag + iota
	tagParcels
	tagReply
)

// maxGrain bounds the bytes that one bit of a stage's cover stands for.
const maxGrain = 64

// Request is one rank's part in a collective transfer.
type Request struct {
	Call   team.Call
	Write  bool
	Share  listio.Share
	Target *listio.Target
	// Atomic says that the caller locks the file between CheckIn and Move.
	Atomic bool
	// Frozen says that no rank can write through this open file.
	Frozen bool
	// Masks are bytes that higher ranks have written for this call already.
	Masks []chunk.Span
	Trace *trace.Recorder // may be nil
}

// Exchange is one rank's side of a team's collective transfers.
type Exchange struct {
	team   *team.Team
	plan   *Plan
	common *common
	rank   int
	domain int // the file domain that this rank serves, or -1

	routes [2]*routes // without and with shared memory
	errand team.Errand
	lanes  [2]lane
	second *secondLane
	width  int64 // of a persistent file domain, once a call has fixed it

	// The call under way.
	ctx   context.Context
	req   Request
	sum   team.Tally
	asked chunk.Span // this rank's part of the file; req's is what is left of it
	early int64      // bytes read before checking in, or notEarly
}

// common is what goroutine ranks hold once between them. Each process has its own.
type common struct {
	aggregators []int
	domains     map[int]int // by rank
	err         error
	shares      []lent
	seats       chan struct{} // bounds the goroutine ranks that hold buffers
}

// New returns the exchange of t under plan. All of t's ranks call it at the
// same point, and it fails on all or none.
func New(t *team.Team, plan *Plan) (*Exchange, error) {
	g := t.Group()
	prepare := func() *common {
		c := &common{domains: map[int]int{}}
		c.aggregators, c.err = plan.Choose(g)
		for i, rank := range c.aggregators {
			c.domains[rank] = i
		}
		if t.Lends() {
			c.shares = make([]lent, g.Size())
			seats := plan.Lenders()
			if plan.Traits.Cached {
				seats = min(seats, runtime.GOMAXPROCS(0))
			}
			c.seats = make(chan struct{}, seats)
		}
		return c
	}
	x := &Exchange{team: t, plan: plan, rank: g.Rank(), domain: -1}
	if t.Lends() {
		x.common = team.Shared(t, prepare)
	} else {
		x.common = prepare()
	}
	if i, ok := x.common.domains[x.rank]; ok {
		x.domain = i
	}
	x.errand = x.runErrand
	return x, x.common.err
}

// Team returns the ranks of the exchange.
func (x *Exchange) Team() *team.Team { return x.team }

// CheckIn opens a transfer, and returns the range that all ranks' shares lie
// in. A rank that has failed already passes its error and an empty share.
// Unless CheckIn fails, every rank must go on to Move or to Drop.
func (x *Exchange) CheckIn(ctx context.Context, req *Request, err error) (fdomain.Range, error) {
	x.ctx, x.req, x.sum, x.asked = ctx, *req, team.Blank(req.Call), req.Share.File
	if span := req.Share.File; span.Len() > 0 {
		x.sum.Lo, x.sum.Hi = span.Bounds()
		x.sum.Bytes, x.sum.Runs, x.sum.Least[leastGrain] = span.Len(), span.Runs(), span.Grain()
		if x.sum.Lo%x.plan.BlockOf(x.plan.ComponentAt(x.sum.Lo)) != 0 {
			x.sum.Flags |= startsInBlock
		}
		if x.sum.Hi%x.plan.BlockOf(x.plan.ComponentAt(x.sum.Hi)) != 0 {
			x.sum.Flags |= endsInBlock
		}
		if !span.Ordered() {
			x.sum.Flags |= unordered | noErrand
		}
	}
	if len(req.Masks) > 0 && x.clashes() {
		x.sum.Flags |= masked | noErrand
	}
	if x.early = notEarly; x.readsEarly() {
		x.early, err = x.readEarly()
		x.sum.Flags |= noErrand
	} else if x.sum.Bytes > 0 {
		x.sum.Flags |= pending
	}
	if x.team.Lends() {
		x.common.shares[x.rank].Share = x.req.Share
	}
	x.offerErrand()
	ownRuns := x.sum.Runs
	if err := x.team.CheckIn(ctx, &x.sum, err, x.errand); err != nil {
		x.Drop()
		return fdomain.Range{}, err
	}
	x.req.Trace.Transfer(req.Write, &x.asked, ownRuns, x.hull(), x.sum.Bytes)
	return x.hull(), nil
}

// Drop ends a transfer, and lets go of the program's buffer.
func (x *Exchange) Drop() {
	x.ctx, x.req, x.asked = nil, Request{}, chunk.Span{}
	if x.team.Lends() {
		x.common.shares[x.rank].Buffer = nil
	}
}

// Move carries out the transfer, and returns how many bytes of this rank's
// share were moved. All ranks get the same error.
func (x *Exchange) Move() (int64, error) {
	defer x.Drop()
	n, err := x.move()
	if err == nil && x.early != notEarly {
		n = x.early
	}
	return n, err
}

func (x *Exchange) move() (int64, error) {
	share, end := &x.req.Share, int64(team.None)
	var err error
	switch {
	case x.sum.Bytes == 0:
	case x.sum.Flags&pending == 0:
		x.req.Trace.Route(trace.Alone)
	case x.sum.Flags&served != 0:
		x.req.Trace.Route(trace.Errand)
		end = x.sum.Least[leastEnd]
		x.collect(end)
	case x.takesTurns():
		x.req.Trace.Route(trace.InTurn)
		return x.inTurn()
	case x.goesAlone():
		x.req.Trace.Route(trace.Alone)
		return x.alone()
	case x.plan.PersistentDomains == hints.Enable:
		end, err = x.inLaps()
	default:
		end, err = x.exchange(x.partition(len(x.common.aggregators)))
	}
	switch {
	case err != nil:
		return 0, err
	case end == team.None || share.File.Len() == 0:
		return share.File.Len(), nil
	}
	return share.File.Before(end), nil
}

// takesTurns reports whether the ranks go one by one. Without aggregators to
// merge them, writes that may overlap must, or the highest rank might not win.
func (x *Exchange) takesTurns() bool {
	racing := x.req.Write && x.sum.Flags&team.Interleaved != 0 && x.plan.CollectiveWrite == hints.Disable
	return x.plan.OrderByRank || x.sum.Flags&masked != 0 || racing
}

func (x *Exchange) goesAlone() bool {
	sum := &x.sum
	switch mode := x.plan.buffering(x.req.Write); {
	case sum.Flags&unordered != 0 || mode == hints.Disable:
		return true
	case mode == hints.Enable:
		return false
	case sum.Flags&team.Interleaved == 0:
		const sharesBlocks = startsInBlock | endsInBlock
		return !x.req.Write || !x.plan.Traits.Contended || sum.Flags&sharesBlocks != sharesBlocks
	case x.req.Write || !x.plan.Traits.Cached || x.plan.Pinned():
		return false
	}
	// A cache serves long runs as fast as a stage does, and without the second copy.
	return sum.Bytes/sum.Runs >= longRun*x.plan.Traits.ReadGap
}

// longRun is the length, in costs of one extent, from which a run is long.
const longRun = 8

// conclude is the last meeting of a transfer. It returns the end of the file,
// if any rank met it.
func (x *Exchange) conclude(end int64, err error) (int64, error) {
	x.req.Trace.Enter(trace.Finish)
	tally := team.Blank(0)
	tally.Least[leastEnd] = end
	err = x.team.Meet(x.ctx, &tally, err)
	return tally.Least[leastEnd], err
}
