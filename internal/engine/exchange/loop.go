package exchange

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/trace"
)

// carrier brings the ranks' bytes to the stages of a write, and takes them from
// those of a read. Only begin and wait block. The other methods are called again
// until they report true.
type carrier interface {
	// begin readies a lap, from a round on. It reports whether the lap can run.
	begin(first int64) (bool, error)
	// contribute does one step for this rank's own share, if it can.
	contribute() (busy, done bool)
	// assign gives s the aggregator's next window, if there is one.
	assign(s *stage) bool
	// gather marks the bytes of s that matter, and for a write fills them.
	gather(s *stage) bool
	// deliver hands out what has been read, and reports whether s is free again.
	deliver(s *stage) bool
	// halted reports whether the lap is known to be in vain, and halt makes that known.
	halted() bool
	halt()
	// wait returns once something may have changed since contribute, and wake ends it.
	wait() error
	wake()
	// end lets go of the lap, which is over on all ranks, or lost.
	end()
}

// ringStages is how many stages an aggregator has under way.
const ringStages = 2

type laneKey struct{}

// Lane tells apart the requests that an aggregator has under way at once, if the
// buffers are hollow. Otherwise it returns 0.
func Lane(ctx context.Context) int {
	place, _ := ctx.Value(laneKey{}).(int)
	return place
}

// stage is a place in an aggregator's ring.
type stage struct {
	listio.Stage
	place int
	step  step
	work  *listio.Workspace
	end   int64 // from here on nothing has been read
	err   error

	store   func() // on a goroutine of its own
	storing atomic.Bool

	parts []listio.Share // of goroutine ranks
	arrivals
}

type step uint8

const (
	free step = iota
	gathering
	storing
	delivering
	finished
)

// loop is one rank's state in a call that passes through stages.
type loop struct {
	*Exchange
	domains *fdomain.Partition
	domain  int   // the one that this rank serves, or -1
	edges   int64 // as in the summary
	// lap is this rank's part in the reduction that ends a lap. Its Least is the first
	// round of the next lap, and its Most how many times too large the stages are.
	lap team.Summary
	err error

	ring    [ringStages]stage
	depth   int  // places in use
	behind  bool // storage works while the loop goes on
	storers sync.WaitGroup

	carrier carrier
	heap    heap
	post    post
}

// loops keeps the buffers of a process from call to call, for all its files.
var loops = sync.Pool{New: func() any {
	l := &loop{heap: heap{woken: make(chan struct{}, 1)}}
	l.heap.loop, l.post.loop = l, l
	for i := range l.ring {
		s := &l.ring[i]
		s.place, s.store = i, func() {
			defer l.storers.Done()
			l.store(s)
			s.storing.Store(false)
			l.carrier.wake()
		}
	}
	return l
}}

func newLoop(x *Exchange, sum *team.Summary, domain int) *loop {
	l := loops.Get().(*loop)
	l.Exchange, l.domains, l.domain, l.edges, l.lap = x, &x.schedule.Domains, domain, sum.Edges, team.Blank(0)
	l.carrier, l.post.apart, l.post.unbounded = &l.post, false, false
	if x.team.Lends() {
		l.carrier = &l.heap
	}
	// On a cache the aggregators overlap each other, and a stage is best written by the core that filled it.
	l.behind = l.domains.Rounds() > 1 && (!x.plan.Traits.Cached || l.domains.Count() == 1 && x.schedule.Route != aggregator.ByHost)
	return l
}

func (l *loop) release() {
	l.carrier.end()
	l.Exchange, l.domains = nil, nil
	loops.Put(l)
}

// inStages carries out a schedule, lap by lap.
func (x *Exchange) inStages() (int64, error) {
	s, whole := &x.schedule, x.sum.Data.Range
	domain := s.Domains.Count() - 1
	for domain >= 0 && s.Aggregator(domain) != x.rank {
		domain--
	}
	x.req.Trace.Exchange(&s.Domains, domain)
	if domain < 0 && x.team.Lends() {
		return x.conclude(new(team.Blank(0)), nil) // the aggregators help themselves
	}
	l := x.loopFor(domain)
	dealt := s.Domains.Domain(0).Hi == whole.Hi // then the first domain's range is all of it
	if (domain == 0 || domain > 0 && !dealt) && x.req.Write && x.sum.Data.Bytes >= whole.Len() && (s.Route != aggregator.ByHost || x.host == 0) {
		own := s.Domains.Domain(domain)
		x.req.Target.Expect(x.ctx, own.Lo, own.Hi)
	}
	for first := int64(0); ; {
		permit := x.takePermit()
		err := l.run(first)
		x.returnPermit(permit)
		n, err := x.conclude(&l.lap, err)
		if err == nil && l.lap.Flags == 0 && l.lap.Most == 0 && l.lap.Least == team.None {
			x.keep(l)
			return n, nil
		}
		switch l.carrier.end(); {
		case err != nil:
			l.release()
			return 0, err
		case l.lap.Flags&short != 0 && s.Route == aggregator.ByHost:
			l.release()
			return x.agree(x.moveOwn())
		case l.lap.Flags&short != 0:
			l.post.apart = true
		case l.lap.Flags&overlapped != 0:
			x.inOrder = true
		case l.lap.Most > 0: // times too much for one stage
			first = l.post.shrink(first, l.lap.Most)
		default:
			first = l.lap.Least
		}
		x.req.Trace.Enter(trace.Exchange)
	}
}

// conclude is the reduction that ends a lap. It returns how much of this rank's share the file has.
func (x *Exchange) conclude(lap *team.Summary, err error) (int64, error) {
	x.req.Trace.Enter(trace.Finish)
	if err := x.team.Reduce(x.ctx, lap, err); err != nil {
		return 0, err
	}
	return x.below(lap.FileEnd), nil
}

// run is this rank's part in one lap. Neither its share nor its stages ever hold
// the other up, so the lap's earliest unfinished stage can always go on.
func (l *loop) run(first int64) error {
	end := l.lap.FileEnd
	l.lap, l.err = team.Blank(0), nil
	l.lap.FileEnd = end
	if ok, err := l.carrier.begin(first); !ok {
		return err
	}
	ring := l.ring[:l.depth]
	for i := range ring {
		ring[i].step, ring[i].work = free, listio.NewWorkspace()
	}
	for over := false; !over; {
		if l.err == nil && l.ctx.Err() != nil {
			l.fail(team.Canceled(l.ctx))
		}
		busy, done := l.carrier.contribute()
		for i := range ring {
			busy = l.advance(&ring[i]) || busy
			done = done && ring[i].step == finished
		}
		if over = done; !done && !busy {
			lost := l.carrier.wait()
			over, l.err = lost != nil, cmp.Or(l.err, lost)
		}
	}
	l.storers.Wait()
	if run := l.team.Group().Endpoint().Context(); run.Err() != nil { // stages may have been left out
		l.err = cmp.Or(l.err, team.Lost(context.Cause(run)))
	}
	for i := range ring {
		ring[i].work.Release()
		ring[i].Stage, ring[i].work = listio.Stage{}, nil
	}
	return l.err
}

// advance takes a stage as far as it can go, and reports whether it has moved.
func (l *loop) advance(s *stage) bool {
	before := s.step
	if s.step == free {
		if s.step = finished; l.domain >= 0 && l.carrier.assign(s) {
			s.step = gathering
		}
	}
	if s.step == gathering && l.carrier.gather(s) {
		s.step, s.end, s.err = storing, s.Origin, nil
		switch {
		case l.carrier.halted() || s.Origin >= l.lap.FileEnd:
		case l.behind:
			s.storing.Store(true)
			l.storers.Add(1)
			go s.store()
		default:
			l.store(s)
		}
	}
	if s.step == storing && !s.storing.Load() {
		if s.step = delivering; s.err != nil {
			l.fail(s.err)
		} else if !l.req.Write && !l.carrier.halted() {
			l.lap.FileEnd = min(l.lap.FileEnd, s.end)
		}
	}
	if s.step == delivering && l.carrier.deliver(s) {
		s.step = free
		return true
	}
	return s.step != before
}

// open starts a stage over an image of its window.
func (l *loop) open(s *stage, image []byte, window fdomain.Range) {
	const maxGrain = 64 // bytes for one bit of the cover
	edges := l.edges | window.Lo | window.Hi | maxGrain
	s.Stage = s.work.StageOver(image[:window.Len()], window.Lo, edges&-edges)
}

// store is the request to storage.
func (l *loop) store(s *stage) {
	ctx := l.ctx
	if l.behind && !l.req.Share.Solid() { // a rehearsal wants to know
		ctx = context.WithValue(ctx, laneKey{}, int(l.domains.RoundAt(l.domain, s.Origin)%ringStages))
	}
	if l.req.Write {
		s.err = l.req.Target.Flush(ctx, &s.Stage)
		return
	}
	end, cut, err := l.req.Target.Fetch(ctx, &s.Stage)
	if s.err = err; err == nil {
		if s.end = team.None; cut {
			s.end = end
		}
	}
}

func (l *loop) fail(err error) {
	l.err = cmp.Or(l.err, err)
	l.carrier.halt()
}
