package sweep

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/tools/bench"
)

// metric is a time of a run.
type metric struct {
	name    string
	seconds func(*bench.Result) float64
}

var (
	writing = metric{"write", func(r *bench.Result) float64 { return r.Write }}
	reading = metric{"read", func(r *bench.Result) float64 { return r.Read }}
	both    = metric{"write and read", func(r *bench.Result) float64 { return r.Write + r.Read }}
)

// spread sums up the repetitions of a point.
type spread struct{ least, median, most float64 }

func spreadOf(values []float64) spread {
	slices.Sort(values)
	n := len(values)
	return spread{values[0], (values[(n-1)/2] + values[n/2]) / 2, values[n-1]}
}

func (p *point) time(m metric) spread {
	var values []float64
	for i := range p.runs {
		values = append(values, m.seconds(&p.runs[i]))
	}
	return spreadOf(values)
}

// rate is in MiB/s.
func (p *point) rate(m metric) spread {
	t, size := p.time(m), float64(p.runs[0].Bytes)/(1<<20)
	return spread{size / t.most, size / t.median, size / t.least}
}

func (s spread) String() string {
	if s.least == s.most {
		return page.Number(s.median)
	}
	return fmt.Sprintf("%s (%s–%s)", page.Number(s.median), page.Number(s.least), page.Number(s.most))
}

// ranked returns the points, with the least median time first.
func (w *workload) ranked(m metric) []*point {
	var points []*point
	for i := range w.points {
		points = append(points, &w.points[i])
	}
	slices.SortStableFunc(points, func(a, b *point) int { return cmp.Compare(a.time(m).median, b.time(m).median) })
	return points
}

// find returns the point at some indices, or nil if it was not measured.
func (w *workload) find(at []int) *point {
	if i := slices.IndexFunc(w.points, func(p point) bool { return slices.Equal(p.at, at) }); i >= 0 {
		return &w.points[i]
	}
	return nil
}

// ties reports whether the repetitions fail to tell p from the best point.
func (p *point) ties(best *point) bool { return p.time(both).least <= best.time(both).most }

func (w *workload) title() string { return w.pattern + " on " + page.Count(w.ranks, "rank") }

// describe names a point by its settings.
func (s *sweep) describe(p *point) string {
	if p.at == nil {
		return "Collio's defaults"
	}
	var parts []string
	for i, a := range s.Axes {
		parts = append(parts, a.title()+" = "+a.Values[p.at[i]])
	}
	return strings.Join(parts, ", ")
}

// lines formats each of the point's hints with its key and value.
func (p *point) lines(format string) (lines []string) {
	for _, key := range slices.Sorted(maps.Keys(p.hints)) {
		lines = append(lines, fmt.Sprintf(format, key, p.hints[key]))
	}
	return lines
}

// summary gives the best hints of each workload, in the form of a hints file.
func (s *sweep) summary() string {
	var lines []string
	label := ""
	if s.modelled() {
		label = ", modelled"
	}
	if s.stopped != nil {
		label += ", partial"
	}
	for _, w := range s.workloads {
		best := w.ranked(both)[0]
		lines = append(lines, fmt.Sprintf("# %s%s: at best %s MiB/s written and %s MiB/s read, with",
			w.title(), label, page.Number(best.rate(writing).median), page.Number(best.rate(reading).median)))
		if lines = append(lines, best.lines("%s %s")...); len(best.hints) == 0 {
			lines = append(lines, "# no hints")
		}
	}
	for i, line := range lines {
		lines[i] = page.Printable(line) + "\n"
	}
	return strings.Join(lines, "")
}
