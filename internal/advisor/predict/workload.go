// Package predict says what I/O will cost under each method, without doing it.
package predict

import (
	"fmt"
	"math"
	"strings"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/rehearsal"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/tools/bench"
)

// MaxRanks is the most ranks that can be rehearsed.
const MaxRanks = 4096

// What one rehearsal takes on. A larger workload is shrunk, and its time scaled.
const (
	maxRuns   = 1 << 23
	maxListed = 1 << 20 // runs of irregular types, which are held in memory
	maxCalls  = 1 << 15 // of all ranks together
	maxHollow = 16 << 30
	// Between processes the data is really sent, and under a layer it is kept.
	maxSent = 512 << 20
	maxKept = 64 << 20
)

// Workload is how some ranks write one file, and read it.
type Workload struct {
	Name    string
	Ranks   cost.Ranks
	Element int
	// Independent means that the program makes no collective calls.
	Independent bool
	// Access and Storage are set for a declared array.
	Access, Storage spread.Pattern

	listed bool
	// nearBox, if set, is the same box in an array that ends close around it.
	nearBox *Workload
	// build returns the workload made smaller by about a factor, and least is the
	// first factor that it may be asked for.
	build func(shrink float64) (draft, error)
	least float64
	// The bytes that the ranks write, and read, at full size.
	written, read float64
}

// draft is a workload at some size.
type draft struct {
	write, read []bench.Part
	shape       []int // slowest axis first; nil for a row of bytes
}

// Bytes returns how much the ranks write.
func (w *Workload) Bytes() int64 { return int64(w.written) }

// CheckRanks reports whether r can be rehearsed.
func CheckRanks(r cost.Ranks) error {
	if r.Count < 1 || r.Count > MaxRanks {
		return fmt.Errorf("%d ranks are out of range (use 1 to %d)", r.Count, MaxRanks)
	}
	if r.Hosts < 0 || r.Hosts > r.Count {
		return fmt.Errorf("%d hosts are out of range (use 1 to %d, or 0 for goroutine ranks)", r.Hosts, r.Count)
	}
	return nil
}

// finish sets the sizes that follow from build.
func (w *Workload) finish() (*Workload, error) {
	if err := CheckRanks(w.Ranks); err != nil {
		return nil, err
	}
	built, build := map[float64]draft{}, w.build
	w.build = func(shrink float64) (d draft, err error) {
		d, ok := built[shrink]
		if !ok {
			if d, err = build(shrink); err == nil {
				built[shrink] = d
			}
		}
		return d, err
	}
	w.least = max(w.least, 1)
	d, err := w.build(w.least)
	w.written, w.read = measure(d.write).bytes*w.least, measure(d.read).bytes*w.least
	return w, err
}

// Pattern returns one of the benchmark's patterns.
func Pattern(name string, size int64, element int, r cost.Ranks) (*Workload, error) {
	w := &Workload{Name: strings.ToLower(strings.TrimSpace(name)), Ranks: r, Element: element}
	if _, _, err := (bench.Config{Patterns: []string{name}, Reps: 1, Size: size, Element: element}).Check(); err != nil {
		return nil, err
	}
	if w.Name == "irregular" {
		const meanRun = 16 // elements
		w.listed, w.least = true, float64(size/int64(element)/meanRun)/maxListed
	}
	w.build = func(shrink float64) (d draft, err error) {
		d.write, err = bench.Parts(name, max(int64(float64(size)/shrink), int64(element)), element, r.Count)
		if d.read = d.write; err == nil && strings.HasSuffix(w.Name, "3d") {
			side := int(math.Round(math.Cbrt(measure(d.write).bytes / float64(element))))
			d.shape = []int{side, side, side}
		}
		return d, err
	}
	return w.finish()
}

// totals are the sums over the ranks.
type totals struct{ bytes, runs, calls float64 }

func measure(parts []bench.Part) (t totals) {
	for _, p := range parts {
		calls, bytes, runs := float64(p.Calls), p.Count*p.Memtype.Size(), int64(1)
		if filetype := datatype.Handle(p.View.Filetype).Def(); filetype != nil && bytes > 0 {
			runs = filetype.Span(0, 0, bytes).Runs()
		}
		t = totals{t.bytes + calls*float64(bytes), t.runs + calls*float64(runs), t.calls + calls}
	}
	return t
}

// fitting returns the workload at a size at which a rehearsal can take on one side of it.
func (w *Workload) fitting(maxBytes float64, side func(draft) []bench.Part) (draft, error) {
	if w.Ranks.Hosts > 0 {
		maxBytes = min(maxBytes, maxSent)
	}
	d, err := w.build(w.least)
	// Not every total shrinks as fast as the size does.
	for tries, shrink := 0, w.least; err == nil && tries < 8; tries++ {
		t := measure(side(d))
		excess := max(t.bytes/maxBytes, t.runs/maxRuns, t.calls/maxCalls)
		if excess <= 1.05 {
			break
		}
		shrink *= excess
		d, err = w.build(shrink)
	}
	if err == nil && measure(side(d)).bytes > 4*maxBytes {
		err = fmt.Errorf("%d ranks with elements of %d bytes are too much to rehearse (use fewer ranks)", w.Ranks.Count, w.Element)
	}
	return d, err
}

func (d draft) writing() []bench.Part { return d.write }

func (d draft) reading() []bench.Part { return d.read }

// larger returns the side that moves more.
func (d draft) larger() []bench.Part {
	if measure(d.read).bytes > measure(d.write).bytes {
		return d.read
	}
	return d.write
}

// job returns one side of a draft, scaled to the workload's full size.
func (w *Workload) job(d draft, write bool) *rehearsal.Job {
	parts, bytes := d.read, w.read
	if write {
		parts, bytes = d.write, w.written
	}
	t := measure(parts)
	return &rehearsal.Job{
		Parts: parts, Runs: t.runs, Listed: w.listed, Scale: max(bytes/max(t.bytes, 1), 1), Hosts: w.Ranks.Hosts, Independent: w.Independent,
	}
}
