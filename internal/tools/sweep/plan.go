package sweep

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"

	"github.com/collio/collio/internal/comm/fabric"
	tuning "github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/modelled"
	"github.com/collio/collio/transport"
)

// MaxPoints is the most combinations of settings, patterns and ranks in a sweep.
const MaxPoints = 10_000

// What a sweep does on a modelled backend, unless told otherwise: psets of 64
// ranks on the default model, and a size that takes seconds.
const (
	modelledRanks = 128
	modelledSize  = 8 << 20
)

// world is where the ranks run.
type world struct {
	processes int // 0 for goroutine ranks
	first     bool
}

// onRanks calls do with one rank's group, once in each process, and gives all
// processes the same error.
func onRanks(ctx context.Context, ranks int, do func(*fabric.Group) error) error {
	var own error // without the rank that transport.Run adds
	err := transport.Run(ctx, ranks, func(_ context.Context, c transport.Comm) error {
		if g := fabric.Handle(c).Group(); c.Rank() == 0 || !g.Endpoint().InProcess() {
			own = do(g)
			return own
		}
		return nil
	})
	return cmp.Or(own, err)
}

// plan fills in c's defaults, and lists the points to measure.
func plan(ctx context.Context, c Config) (*sweep, error) {
	s := &sweep{Config: c}
	err := onRanks(ctx, 1, func(g *fabric.Group) error {
		if s.first = g.Rank() == 0; !g.Endpoint().InProcess() {
			s.processes = g.Size()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.chooseDefaults()
	patterns, unused, err := s.Bench.Check()
	if err != nil {
		return nil, err
	}
	s.unused = unused
	if len(s.Axes) == 0 {
		if err := s.chooseAxes(ctx); err != nil {
			return nil, err
		}
	}
	if err := s.checkAxes(len(patterns)); err != nil {
		return nil, err
	}
	for _, ranks := range s.Ranks {
		var points []point
		if err := onRanks(ctx, ranks, func(g *fabric.Group) (err error) {
			points, err = s.pointsFor(g)
			return err
		}); err != nil {
			return nil, err
		}
		for i, pattern := range patterns {
			if slices.Index(patterns, pattern) == i {
				s.workloads = append(s.workloads, &workload{pattern: pattern, ranks: ranks, points: slices.Clone(points)})
			}
		}
	}
	return s, nil
}

func (s *sweep) chooseDefaults() {
	b := &s.Bench
	if b.File == "" && s.processes == 0 {
		b.File = modelled.Default().Over("mem://sweep")
	}
	ranks, size := max(runtime.GOMAXPROCS(0), 4), int64(bench.DefaultSize)
	if s.modelled() {
		ranks, size = modelledRanks, modelledSize
	}
	b.Size = cmp.Or(b.Size, size)
	switch {
	case s.processes > 0:
		s.Ranks = []int{s.processes}
	case len(s.Ranks) == 0:
		s.Ranks = []int{ranks}
	}
}

// chooseAxes asks how many aggregators to have, and how large a stage, as far
// as the hints leave that open.
func (s *sweep) chooseAxes(ctx context.Context) error {
	var largest int
	err := onRanks(ctx, slices.Max(s.Ranks), func(g *fabric.Group) (err error) {
		largest, _, err = s.tryHints(g, s.Bench.Hints)
		return err
	})
	if err != nil {
		return err
	}
	stages := "256K..16M*4"
	if s.modelled() {
		stages = "64K..1M*4"
	}
	for _, axis := range [][2]string{{Aggregators, fmt.Sprint("1..", largest)}, {Stage, stages}} {
		if _, fixed := s.Bench.Hints[axis[0]]; !fixed {
			a, err := ParseAxis(axis[0], axis[1])
			if err != nil {
				return err
			}
			s.Axes = append(s.Axes, a)
		}
	}
	return nil
}

func (s *sweep) checkAxes(patterns int) error {
	if len(s.Axes) == 0 {
		return fmt.Errorf("--hint fixes both %s and %s, so nothing is left to vary (add a setting, or use collio bench)", Aggregators, Stage)
	}
	points := patterns * len(s.Ranks)
	for i, a := range s.Axes {
		if _, fixed := s.Bench.Hints[a.Key]; fixed {
			return fmt.Errorf("%s is both varied and fixed by --hint (drop one)", a.Key)
		}
		if slices.ContainsFunc(s.Axes[:i], func(b Axis) bool { return b.Key == a.Key }) {
			return fmt.Errorf("%s is varied twice (give all its values in one list)", a.Key)
		}
		if points *= len(a.Values); points > MaxPoints {
			return fmt.Errorf("there are more than %d combinations (vary less at a time)", MaxPoints)
		}
	}
	return nil
}

// pointsFor returns every combination that makes sense on g, and last the baseline.
func (s *sweep) pointsFor(g *fabric.Group) (points []point, err error) {
	common := s.commonHints()
	for at := make([]int, len(s.Axes)); at != nil; at = s.after(at) {
		p := point{at: at, hints: maps.Clone(common)}
		for i, a := range s.Axes {
			p.hints[a.Key] = a.Values[at[i]]
		}
		psetSize, aggregators, err := s.tryHints(g, p.hints)
		switch {
		case err != nil:
			return nil, err
		case aggregators > psetSize:
			s.skipped++
		default:
			points = append(points, p)
		}
	}
	if len(points) == 0 {
		return nil, fmt.Errorf("with %d ranks, every combination has more aggregators than a pset has ranks", g.Size())
	}
	return append(points, point{hints: s.Bench.Hints}), nil
}

// after returns the next combination, or nil. The first axis varies fastest.
func (s *sweep) after(at []int) []int {
	next := slices.Clone(at)
	for i, a := range s.Axes {
		if next[i]++; next[i] < len(a.Values) {
			return next
		}
		next[i] = 0
	}
	return nil
}

// commonHints returns the hints of all points but the baseline. Ranks that do not
// interleave would bypass the aggregators, and then their settings would not matter.
func (s *sweep) commonHints() map[string]string {
	common := map[string]string{}
	maps.Copy(common, s.Bench.Hints)
	var placed bool
	for _, a := range s.Axes {
		common[a.Key] = a.Values[0]
		placed = placed || titles[a.Key] != "" || a.Key == "cb_nodes" || a.Key == "collio_aggregator_list"
	}
	for _, key := range []string{"romio_cb_read", "romio_cb_write"} {
		if placed && common[key] == "" && common["collective_buffering"] == "" {
			common[key] = "enable"
		}
	}
	return common
}

// tryHints places the aggregators as an open would. It returns the size of the
// largest pset, and how many aggregators the hints want in each.
func (s *sweep) tryHints(g *fabric.Group, pairs map[string]string) (psetSize, aggregators int, err error) {
	site, err := hints.FromEnvironment()
	if err != nil {
		return 0, 0, err
	}
	own, err := hints.Parse(pairs)
	if err != nil {
		return 0, 0, err
	}
	p := tuning.New(site.Merge(own).Settings(), storage.Traits{})
	p.IONodes = storage.Nodes(s.Bench.File)
	job := p.Job(g, 0)
	for _, ranks := range job.Psets {
		psetSize = max(psetSize, len(ranks))
	}
	_, err = p.Planner(job)
	return psetSize, p.PsetAggregators, err
}
