// Package calibrate measures what a backend's calls cost, and fits the model.
//
// It works below the collective layer, with requests of its own making, so that
// no pattern that is later predicted has had a part in the fit.
package calibrate

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/storage"
)

const kib, mib = 1 << 10, 1 << 20

// The time that a calibration aims for.
const (
	DefaultTime = 10 * time.Second
	LeastTime   = 100 * time.Millisecond
	MostTime    = time.Hour
)

const (
	// maxFile bounds the scratch file.
	maxFile   = 32 * mib
	maxPasses = 30
	// cleanupTime is how long the removal of the scratch file may take after an interruption.
	cleanupTime = 20 * time.Second
)

var (
	widths = []int{1, 2, 4, 8, 16}
	// Each family of requests grows until the backend takes too long for one.
	families = [][]shape{
		{{1, kib}, {1, 8 * kib}, {1, 64 * kib}, {1, 512 * kib}, {1, 4 * mib}, {1, 16 * mib}},
		{{4, 2 * kib}, {16, 32 * kib}, {64, 4 * kib}, {512, 64}},
	}
	// closedSizes are the files whose sync and close are timed.
	closedSizes = []int64{kib, 256 * kib, mib, 3 * mib, 12 * mib}
)

// Config describes a calibration.
type Config struct {
	// Name is a directory, or a file beside which the scratch file can lie. Such
	// a file is not touched, and need not exist.
	Name string
	// Time is a target: one pass over the requests is made however long it takes.
	Time     time.Duration
	Progress func(done, total time.Duration) // may be nil
}

// Run measures a backend. However it ends, it removes its one scratch file.
func Run(ctx context.Context, c Config) (m *cost.Model, err error) {
	c.Time = cmp.Or(c.Time, DefaultTime)
	if c.Time < LeastTime || c.Time > MostTime {
		return nil, fmt.Errorf("--time %v is out of range (use %v to %v)", c.Time, LeastTime, MostTime)
	}
	if c.Name == "" {
		return nil, errors.New("the name is empty (give a directory on the backend, such as /scratch or hsm://host:port/)")
	}
	p := &probe{Config: c, began: time.Now(), cells: map[cell]*timings{}, closes: map[int64]*timings{}, uploads: map[int]*timings{}}
	p.scratch = scratchName(ctx, c.Name)
	p.connect, p.nodes = time.Since(p.began).Seconds(), storage.Nodes(p.scratch)
	defer func() {
		if left := p.cleanUp(ctx); left != nil {
			m, err = nil, errors.Join(err, fmt.Errorf("the scratch file may be left behind: %w", left))
		}
	}()
	if err := p.measure(ctx); err != nil {
		return nil, err
	}
	m = p.fit()
	m.Processor, err = measureProcessor(ctx)
	return m, err
}

// scratchName returns a name that nothing has, in or beside name.
func scratchName(ctx context.Context, name string) string {
	unique := "collio-calibrate-" + strings.ToLower(rand.Text()[:12])
	_, path, remote := strings.Cut(name, "://")
	info, err := storage.Stat(ctx, name)
	switch {
	case strings.HasSuffix(name, "/"):
		return name + unique
	case err == nil && info.Mode.IsDir(), remote && !strings.Contains(path, "/") && !strings.HasPrefix(name, "mem://"):
		return name + "/" + unique
	}
	return name[:strings.LastIndex(name, "/")+1] + unique
}

// shape is a request: so many extents of a size.
type shape struct{ extents, size int64 }

func (s shape) bytes() int64 { return s.extents * s.size }

// cell is a kind of request, and how many are under way at once.
type cell struct {
	shape
	width int
	// paired has all the requests share a handle, even where ranks would not.
	paired bool
	skip   int64 // requests that are left out at the start of the file
	// With places, the requests go round so many offsets, which lie pitch apart.
	places, pitch int64
}

// timings are the repeated measurements of one thing, in seconds.
type timings struct{ write, read, bytes, closing, syncing []float64 }

// probe is a calibration under way.
type probe struct {
	Config
	scratch string
	touched bool // the scratch file may exist
	nodes   int
	began   time.Time
	data    []byte
	passes  int // that are complete

	traits                  cost.Traits
	connect                 float64
	creates, opens, closing []float64
	takeovers               []float64
	cells                   map[cell]*timings
	closes                  map[int64]*timings
	uploads                 map[int]*timings // of one part, by width
}

func (p *probe) cleanUp(ctx context.Context) error {
	if !p.touched {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	if err := storage.Remove(ctx, p.scratch); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// measure goes over all cells several times, so that a slow spell of the
// machine spoils one timing of many cells and not all timings of one.
func (p *probe) measure(ctx context.Context) error {
	p.data = make([]byte, maxFile)
	rand.Read(p.data) // so that no backend can compress it
	if _, err := p.session(ctx, cell{shape: families[0][0], width: 1}, 0, false); err != nil {
		return err
	}
	p.connect += p.creates[0]
	for p.passes < maxPasses {
		began := time.Now()
		if err := p.pass(ctx); err != nil {
			return err
		}
		p.passes++
		// The first pass also pays for memory that both sides have yet to touch, so
		// a second is worth some delay.
		if spent := time.Since(p.began); spent > p.Time || p.passes > 1 && spent+time.Since(began)/2 > p.Time {
			break
		}
	}
	return nil
}

func (p *probe) pass(ctx context.Context) error {
	const shareOfCell, shareOfRequest = 600, 100
	span, longest := p.Time/shareOfCell, max(p.Time/shareOfRequest, 20*time.Millisecond).Seconds()
	if p.traits.Joint {
		return p.jointPass(ctx, span, longest)
	}
	largest, err := p.sweep(families, longest, func(c cell) (timings, error) { return p.session(ctx, c, span, false) })
	if err != nil {
		return err
	}
	if p.nodes > 0 {
		if err := p.timeTakeover(ctx); err != nil {
			return err
		}
	}
	return p.timeCloses(ctx, slices.DeleteFunc(slices.Clone(closedSizes), func(size int64) bool { return size > largest }))
}

// sweep measures the cells, as far as a request takes at most longest, and
// returns the bytes in the largest.
func (p *probe) sweep(families [][]shape, longest float64, measure func(cell) (timings, error)) (largest int64, err error) {
	for _, family := range families {
		for i, s := range family {
			for _, c := range p.cellsOf(s) {
				t, err := measure(c)
				if err != nil {
					return 0, err
				}
				add(p.cells, c, t)
			}
			largest = max(largest, s.bytes())
			// Three sizes are the fewest that tell a delay from a rate.
			if t := p.cells[cell{shape: s, width: 1}]; max(median(t.write), median(t.read)) > longest && (i >= 2 || s.extents > 1) {
				break
			}
		}
	}
	return largest, nil
}

func (p *probe) timeCloses(ctx context.Context, sizes []int64) error {
	for _, size := range sizes {
		for _, sync := range []bool{false, true} {
			t, err := p.session(ctx, cell{shape: shape{1, size}, width: 1}, 0, sync)
			if err != nil {
				return err
			}
			add(p.closes, size, t)
		}
	}
	return nil
}

func (p *probe) cellsOf(s shape) (cells []cell) {
	for _, width := range widths {
		if int64(width)*s.bytes() <= maxFile {
			cells = append(cells, cell{shape: s, width: width})
		}
	}
	// Only large requests show whether a handle serves two at once: small ones may queue at the node anyway.
	if s.extents == 1 && s.size >= 64*kib && s.size <= 4*mib && p.nodes > 0 {
		cells = append(cells, cell{shape: s, width: 2, paired: true})
	}
	return cells
}

func add[K comparable](to map[K]*timings, key K, t timings) {
	all := cmp.Or(to[key], new(timings))
	to[key] = &timings{
		append(all.write, t.write...), append(all.read, t.read...), append(all.bytes, t.bytes...),
		append(all.closing, t.closing...), append(all.syncing, t.syncing...),
	}
}
