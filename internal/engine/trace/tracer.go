package trace

import (
	"os"
	"sync"

	"github.com/collio/collio/internal/comm/fabric"
)

// Variable is the environment variable that names the trace.
const Variable = "COLLIO_TRACE"

// What a message to rank 0 is, by its first byte.
const (
	sendRecord    = iota // a record follows
	sendRequest          // for a permit, which the reply gives
	sendPermitted        // a record follows, and its permit is free again
)

// Rank 0 holds a bounded number of records in transit, however many ranks send
// at once: all together may send so many bytes unasked, and past its part of
// that a rank waits for one of so many permits.
var unaskedBytes = 16 << 20

const permits = 64

// Tracer is one rank's part in tracing a run.
type Tracer struct {
	ep    *fabric.Endpoint
	wrap  func([]byte) []byte
	clock func() int64
	run   *run // nil on a process that does not write the trace

	mu                 sync.Mutex
	allowance, unasked int

	// These belong to the server goroutine.
	granted int
	waiting []fabric.Request
}

// sharedRun names the run among goroutine ranks. Groups have other IDs.
var sharedRun = fabric.ID{0x636f6c6c696f, 0x7472616365}

// Start returns a rank's tracer, or nil if tracing is off. Every rank calls it
// as its service starts. wrap makes of a message a request that rank 0's
// service hands to [Tracer.Handle].
func Start(ep *fabric.Endpoint, wrap func(message []byte) []byte) *Tracer {
	path := os.Getenv(Variable)
	if path == "" {
		return nil
	}
	t := &Tracer{ep: ep, wrap: wrap, clock: clock, allowance: unaskedBytes / ep.Size()}
	switch {
	case ep.InProcess():
		t.run = ep.Shared(sharedRun, ep.Size(), func() any { return beginRun(path, ep.Size()) }).(*run)
	case ep.Rank() == 0:
		t.run = beginRun(path, 1)
	}
	return t
}

// Stop ends the rank's tracing. After the last rank's, the trace is whole.
func (t *Tracer) Stop() {
	if t != nil && t.run != nil {
		t.run.leave()
	}
}

// Open returns the recorder of a file that g is opening, in the phase [Open].
func (t *Tracer) Open(g *fabric.Group, s Subject) *Recorder {
	if t == nil {
		return nil
	}
	return t.open(g.ID(), g.Rank(), g.Size(), s)
}

func (t *Tracer) open(file fabric.ID, rank, ranks int, s Subject) *Recorder {
	r := &Recorder{tracer: t, subject: s, opened: t.clock(), block: 1}
	r.record.File, r.record.Rank, r.record.Ranks = file, int64(rank), int64(ranks)
	r.record.Opened = epoch.UnixNano() + r.opened
	for p := range r.firstSpans {
		r.record.Timeline.Spans[p] = r.firstSpans[p][:0]
	}
	r.begin(Open, false)
	return r
}

// send passes a message of the kind sendRecord to the writer of the trace.
func (t *Tracer) send(message []byte) {
	if t.run != nil {
		t.run.add(message[1:])
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unasked += len(message); t.unasked > t.allowance {
		// Messages arrive in order, so the answer also says that the earlier ones are dealt with.
		if _, err := t.ep.Call(t.ep.Context(), 0, t.wrap([]byte{sendRequest})); err != nil {
			return // the run has failed, and the report will miss this rank
		}
		message[0], t.unasked = sendPermitted, 0
	}
	t.ep.Notify(0, t.wrap(message))
}

var warnUnset sync.Once

// Handle serves a message from another rank's tracer, on the server goroutine.
func (t *Tracer) Handle(r fabric.Request, message []byte) {
	if t == nil || t.run == nil || len(message) == 0 {
		warnUnset.Do(func() { warn("it is set on rank %d but not on rank 0, so no trace is written", r.From) })
		r.Reply(nil)
		return
	}
	switch message[0] {
	case sendRequest:
		t.waiting = append(t.waiting, r)
	case sendPermitted:
		t.granted--
		fallthrough
	default:
		t.run.add(message[1:])
	}
	for ; t.granted < permits && len(t.waiting) > 0; t.waiting = t.waiting[1:] {
		t.granted++
		t.waiting[0].Reply(nil)
	}
}
