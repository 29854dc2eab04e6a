package trace

import (
	"sync"
	"time"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/layout/chunk"
)

// checkpoint is how often a recorder that is in use sends a record, so that a
// run which is killed still leaves most of its trace.
const checkpoint = int64(10 * time.Second)

// epoch is a zero of time that the ranks in a process have in common.
var epoch = time.Now()

func clock() int64 { return int64(time.Since(epoch)) }

// Subject is an open file, as one rank holds it.
type Subject interface {
	// Describe says what holds now. Any goroutine may call it.
	Describe() Setup
}

// Recorder records one rank's use of one open file.
//
// A collective call is recorded from Begin or BeginControl to End. Those, and
// the methods called between them, belong to whoever runs the rank's collective
// calls, and take no lock unless the call is timed. The rest is safe for
// concurrent use.
type Recorder struct {
	call     timer // the collective call under way
	calls    int64 // transfers so far
	sampler  sampler
	transfer Domain // of the call under way, like the next two
	share    *chunk.Span
	routed   bool
	own      Tally // what has not been added to record yet
	block    int64

	tracer  *Tracer
	subject Subject
	opened  int64 // by clock

	mu           sync.Mutex
	record       Record
	independents sampler
	sent         int64 // when the last record was
	timers       int   // timed calls under way; without any, requests are not timed
	requests     int   // timed requests under way
	storageSince int64 // since when there have been some
	storageTime  int64 // for how long there were some before that
	sending      sync.Mutex
	firstSpans   [Phases][12]Span // spares a short life the timeline's allocations
}

func (r *Recorder) now() int64 { return r.tracer.clock() - r.opened }

// Begin starts a collective transfer in which this rank has the given bytes.
func (r *Recorder) Begin(bytes int64) {
	if r != nil {
		r.beginTransfer(bytes)
	}
}

func (r *Recorder) beginTransfer(bytes int64) {
	if !r.sampler.skips(bytes) {
		r.begin(CheckIn, bytes < largeCall)
	}
}

// BeginControl starts a collective call that moves no data.
func (r *Recorder) BeginControl() {
	if r != nil {
		r.begin(CheckIn, false)
	}
}

func (r *Recorder) begin(p Phase, small bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.start(&r.call, p, small)
}

// Enter moves the collective call on to another phase.
func (r *Recorder) Enter(p Phase) {
	if r != nil && r.call.running {
		r.enter(p)
	}
}

func (r *Recorder) enter(p Phase) {
	if r.call.phase == p {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	met := r.call.phase == CheckIn && r.record.Met == 0
	if r.lap(&r.call, p); met {
		r.record.Met = r.call.since
	}
}

// Transfer counts a collective transfer whose ranks have all checked in. They
// have bytes in whole between them. This one has share, of so many runs, which
// must stay as it is until the transfer is over.
func (r *Recorder) Transfer(write bool, share *chunk.Span, runs int64, whole fdomain.Range, bytes int64) {
	if r != nil {
		r.count(write, share, runs, whole, bytes)
	}
}

func (r *Recorder) count(write bool, share *chunk.Span, runs int64, whole fdomain.Range, bytes int64) {
	f := &r.own.Flows[direction(write)]
	f.Collective++
	f.ask(runs, share.Len())
	r.calls++
	r.share, r.routed = share, false
	r.transfer = Domain{Call: r.calls, Bytes: bytes, Write: write, Whole: whole}
	switch {
	case r.call.running:
		r.call.small = r.call.small && bytes < largeTransfer
		r.enter(Exchange)
	case bytes >= largeTransfer: // a rank with little data of its own may still aggregate much
		r.sampler.skipped--
		r.begin(Exchange, false)
	}
}

func (f *Flow) ask(runs, bytes int64) {
	if bytes > 0 {
		f.Asked.add(min(runs, bytes), bytes)
	}
}

// Route notes that the transfer moves its data without aggregators.
func (r *Recorder) Route(route Route) {
	if r != nil {
		r.route(route)
	}
}

func (r *Recorder) route(route Route) {
	r.own.Routes[route]++
	if r.routed, r.transfer.Route = true, route; r.transfer.Outranks(&r.own.Largest) {
		r.own.Largest = r.transfer
	}
	if route == Alone || route == InTurn {
		lo, hi := r.share.Bounds()
		r.domain(fdomain.Range{Lo: lo, Hi: hi})
	}
}

// Exchange notes that the transfer goes through the aggregators of p, among
// which this rank has the given domain, if any. A transfer may have several.
func (r *Recorder) Exchange(p *fdomain.Partition, domain int) {
	if r == nil {
		return
	}
	if r.Enter(Exchange); !r.routed {
		r.route(TwoPhase)
	}
	if domain >= 0 && domain < p.Count() {
		r.domain(p.Domain(domain))
	}
}

func (r *Recorder) domain(own fdomain.Range) {
	if own.Lo = max(own.Lo, r.transfer.Whole.Lo); own.Empty() {
		return
	}
	r.own.Domains++
	if r.transfer.Write && own.Lo > r.transfer.Whole.Lo && own.Lo%r.block != 0 {
		r.own.Unaligned++
	}
	if r.own.Largest.Call == r.calls && r.own.Largest.Own.Empty() {
		r.own.Largest.Own = own
	}
}

// End ends a collective call, or the opening of the file.
func (r *Recorder) End() {
	if r != nil && r.call.running {
		r.end(false)
	}
}

// Close ends the call that closes the file, and sends the last record.
func (r *Recorder) Close() {
	if r != nil {
		r.end(true)
	}
}

// Salvage sends what is known of a file that was never closed, after the rank
// has stopped. By then only a rank that writes the trace itself can still do so.
func (r *Recorder) Salvage() {
	if r != nil && r.tracer.run != nil {
		r.record.Add(&r.own)
		r.send(false)
	}
}

func (r *Recorder) end(closed bool) {
	r.mu.Lock()
	now := r.stop(&r.call, &r.sampler)
	if closed {
		r.estimate(&r.independents, now)
	}
	due := closed || now-r.sent >= checkpoint
	if due {
		r.record.Add(&r.own)
		r.own = Tally{}
	}
	r.mu.Unlock()
	if due {
		r.send(closed)
	}
}

// Call is an independent call that is being timed, or else nil.
type Call struct {
	timer
	r *Recorder
}

// Independent counts and starts an independent call. The caller ends the result.
func (r *Recorder) Independent(write bool, share *chunk.Span) *Call {
	if r == nil {
		return nil
	}
	return r.independent(write, share)
}

func (r *Recorder) independent(write bool, share *chunk.Span) (c *Call) {
	r.mu.Lock()
	f := &r.record.Flows[direction(write)]
	f.Independent++
	if f.ask(share.Runs(), share.Len()); !r.independents.skips(share.Len()) {
		c = &Call{r: r}
		r.start(&c.timer, Independent, share.Len() < largeCall)
	}
	r.mu.Unlock()
	return c
}

// End ends an independent call.
func (c *Call) End() {
	if c != nil {
		c.end()
	}
}

func (c *Call) end() {
	r := c.r
	r.mu.Lock()
	due := r.stop(&c.timer, &r.independents)-r.sent >= checkpoint
	r.mu.Unlock()
	if due {
		r.send(false)
	}
}

// send passes on what has been gathered, and starts a new record.
func (r *Recorder) send(closed bool) {
	r.sending.Lock() // keeps the records in order
	defer r.sending.Unlock()
	setup := r.subject.Describe()
	r.mu.Lock()
	record := &r.record
	r.sent = r.now()
	record.Setup, record.Until, record.Closed = setup, r.sent, closed
	message := appendRecord(append(make([]byte, 0, 2<<10), sendRecord), record)
	record.Tally = Tally{}
	record.Timeline.reset()
	r.mu.Unlock()
	r.tracer.send(message)
}
