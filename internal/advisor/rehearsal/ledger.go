package rehearsal

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/storage"
)

// origin says, in a request's context, which call has led to it. Collective
// calls are rounds that end before the next begins; independent calls are all one.
type origin struct {
	rank  int
	round int64
}

type originKey struct{}

// laneKey names a goroutine that makes requests one after another. An
// aggregator may have two, one for each stage of its ring.
type laneKey struct {
	origin
	entry uintptr
}

// lane is the requests of one goroutine in one round.
type lane struct {
	laneKey
	read, write []float64 // seconds, if all were made at each of the model's levels
	fixed       float64   // seconds of opens, closes and takeovers
	staged      float64   // bytes that were not in the program's buffer
	spilled     float64   // those of them past the cached part of their stage
	largest     float64   // the most in one request
	work        float64   // the processor's seconds for them
	hull        fdomain.Range
}

// rewrite is a read-modify-write, which keeps others out of its range.
type rewrite struct {
	fdomain.Range
	seconds float64
}

// account is what is known of one handle.
type account struct {
	path         string
	first, write bool // first: no other handle of its file was open
	seconds      float64
	worker       uintptr      // if a layer's pool of goroutines uses it: its place there, from 1
	reads        []objectRead // which are priced at the end
}

// content is what is known of one file.
type content struct {
	handles int
	written float64
	synced  bool
}

// ledger is the calls that the stand-in has had for one job.
type ledger struct {
	model  *cost.Model
	job    *Job
	write  bool
	buffer []byte
	// oneFile means that a larger job opens no more files, even inside a transfer.
	oneFile bool
	layered bool

	mu       sync.Mutex
	counts   Outcome // of calls inside transfers, which grow with the job
	once     Outcome // of the others
	direct   float64 // bytes moved in place in the program's buffer
	lanes    map[laneKey]*lane
	accounts []*account
	files    map[string]*content
	rewrites []rewrite
	edges    map[int64][]*lane  // who has written a part of each block
	pooled   map[origin]uintptr // handles that layers' workers have opened
}

func (s *standIn) begin(job *Job, write bool, buffer []byte) *ledger {
	s.ledger = &ledger{
		model: s.model, job: job, write: write, buffer: buffer, layered: s.keeps,
		lanes: map[laneKey]*lane{}, files: map[string]*content{}, pooled: map[origin]uintptr{},
		edges: map[int64][]*lane{},
	}
	return s.ledger
}

func originOf(ctx context.Context) (at origin, inside bool) {
	if at, inside = ctx.Value(originKey{}).(origin); !inside {
		at.round = -1
	}
	return at, inside
}

// entry returns a place in the function that this goroutine began with.
func entry() uintptr {
	var stack [128]uintptr
	return stack[runtime.Callers(0, stack[:])-2] // the last is the runtime's
}

// poolSize is how many chunks the subfile layer moves at once for one request.
const poolSize = 16

// inPool reports whether this goroutine is one of several that a layer has started.
func inPool() bool { return strings.Contains(runtime.FuncForPC(entry()).Name(), "errgroup") }

// laneOf returns the caller's lane, or nil outside a transfer.
func (l *ledger) laneOf(ctx context.Context, a *account) *lane {
	at, inside := originOf(ctx)
	key := laneKey{at, a.worker}
	switch {
	case a.worker > 0:
	case !inside:
		return nil
	case !l.model.SerialHandle:
		key.entry = uintptr(exchange.Lane(ctx))
	}
	if l.lanes[key] == nil {
		l.lanes[key] = &lane{laneKey: key, read: make([]float64, len(l.model.Read)), write: make([]float64, len(l.model.Write))}
	}
	return l.lanes[key]
}

// charge adds the time of an open or a close.
func (l *ledger) charge(ctx context.Context, a *account, seconds float64) *Outcome {
	if n := l.laneOf(ctx, a); n != nil && !l.oneFile {
		n.fixed += seconds
		return &l.counts
	}
	a.seconds += seconds
	return &l.once
}

func (l *ledger) open(ctx context.Context, path string, o storage.Options) *account {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.files[path] == nil {
		l.files[path] = new(content)
	}
	a := &account{path: path, first: l.files[path].handles == 0, write: o.Write}
	if at, _ := originOf(ctx); inPool() {
		a.worker = 1 + l.pooled[at]%poolSize
		l.pooled[at]++
	}
	l.files[path].handles++
	l.accounts = append(l.accounts, a)
	switch {
	case o.Ticket != nil: // a helper asks the backend nothing
	case o.Create:
		l.charge(ctx, a, l.model.Create).Opens++
	default:
		l.charge(ctx, a, l.model.Open).Opens++
	}
	return a
}

func (l *ledger) sync(a *account) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.files[a.path].synced = true
}

func (l *ledger) close(ctx context.Context, a *account) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f, seconds := l.files[a.path], l.model.Close
	f.handles--
	if a.first && a.write {
		if !l.layered || l.oneFile { // a larger job has a larger file, and not more chunks
			f.written *= l.job.Scale
		}
		unsent := l.model.Unsent(f.written)
		if seconds = l.model.Publish.At(unsent); f.synced {
			seconds = max(seconds, l.model.Sync.At(unsent))
		}
		f.written, f.synced = 0, false
	}
	l.charge(ctx, a, seconds)
}

func (l *ledger) request(ctx context.Context, a *account, d storage.IOD, moved int64, write bool) {
	if len(d.File) == 0 {
		return
	}
	extents, bytes := 1.0, float64(moved)
	for i, e := range d.File[1:] {
		if e.Offset != d.File[i].End() {
			extents++
		}
	}
	one := Outcome{Requests: 1, Extents: extents, Bytes: bytes}
	l.mu.Lock()
	defer l.mu.Unlock()
	levels := l.model.Read
	if write {
		levels = l.model.Write
		l.files[a.path].written += bytes
	}
	parts, kept := 0, bytes
	if part := l.model.Traits.BlockSize; write && len(l.model.Upload) > 0 {
		for _, e := range d.File {
			// The parts, after the first, that end in the extent, and those that lie in it.
			last := max(e.End()/part, 1)
			parts += int(last - max(e.Offset/part, 1))
			kept -= float64(part * max(last-max((e.Offset+part-1)/part, 1), 0))
		}
	}
	n := l.laneOf(ctx, a)
	if !write && len(l.model.Upload) > 0 {
		a.reads, levels = append(a.reads, newObjectRead(n, d.File, moved, l.model.Traits.ReadGap)), nil
	}
	if n == nil {
		if levels != nil {
			a.seconds += levels.Request(1, extents, kept) + l.uploading(1, parts)
		}
		l.once.Add(one, 1)
		return
	}
	l.counts.Add(one, 1)
	times := n.read
	if write {
		times = n.write
	}
	for i := range levels {
		times[i] += levels[i].Request(extents, kept) + l.uploading(levels[i].Width, parts)
	}
	if write && l.model.Takeover > 0 && !l.layered {
		l.noteEdges(n, d.File)
	}
	span := fdomain.Range{Lo: d.File[0].Offset, Hi: d.File[len(d.File)-1].End()}
	if n.hull.Empty() {
		n.hull = span
	}
	n.hull = fdomain.Range{Lo: min(n.hull.Lo, span.Lo), Hi: max(n.hull.Hi, span.Hi)}
	switch {
	case write != l.write:
		l.rewrites = append(l.rewrites, rewrite{span, l.model.Read.Request(1, 1, bytes) + l.model.Write.Request(1, 1, bytes)})
	case len(d.Memory) > 0 && within(d.Memory[0], l.buffer):
		l.direct += bytes
	default:
		n.staged, n.spilled, n.largest = n.staged+bytes, n.spilled+max(bytes-cost.CachedStage, 0), max(n.largest, bytes)
	}
}

// noteEdges records the blocks that extents begin or end inside.
func (l *ledger) noteEdges(n *lane, extents []storage.Extent) {
	block := max(l.model.Traits.BlockSize, 1)
	for _, e := range extents {
		for _, edge := range [...]int64{e.Offset, e.End()} {
			if writers := l.edges[edge/block]; edge%block != 0 && !slices.Contains(writers, n) {
				l.edges[edge/block] = append(writers, n)
			}
		}
	}
}

// uploading returns the time in which each of width requests uploads some parts, side by side.
func (l *ledger) uploading(width, parts int) float64 {
	if parts == 0 {
		return 0
	}
	return l.model.Upload.Request(width*parts, 1, float64(l.model.Traits.BlockSize))
}

// within reports whether piece is cut from buffer: then their capacities end together.
func within(piece, buffer []byte) bool {
	return cap(piece) > 0 && &piece[:cap(piece)][cap(piece)-1] == &buffer[:cap(buffer)][cap(buffer)-1]
}
