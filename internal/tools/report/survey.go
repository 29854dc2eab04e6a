package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unique"

	"github.com/collio/collio/internal/engine/trace"
)

// Limits on what a report holds and shows.
const (
	maxOpenings = 1 << 20
	maxListed   = 200 // kinds of opening in the overview
	maxDetailed = 16  // and with a section of their own
)

// survey is the totals of a whole trace.
type survey struct {
	match    string
	records  int64
	openings map[trace.Key]*opening
	hosts    map[string]bool
	total    trace.Tally
	modelled int // openings
}

// opening is the totals of one opening of a file.
type opening struct {
	key trace.Key
	likeness
	order    int   // of its first record
	time     int64 // in calls, on all ranks together
	closed   int64 // ranks
	modelled bool
}

// likeness is equal for openings that did the same thing.
type likeness struct {
	name, hints        unique.Handle[string]
	size               int64 // ranks
	calls, runs, bytes [2]int64
}

// kind is a set of openings that are alike.
type kind struct {
	count   int
	time    float64  // the mean rank's, summed over the openings
	typical *opening // the one with the median time
	detail  *detail  // of that one, if it has a section
}

func (s *survey) add(r *trace.Record) error {
	s.records++
	o := s.openings[r.Key]
	if o == nil {
		if !strings.Contains(r.Name, s.match) {
			return nil
		}
		if len(s.openings) == maxOpenings {
			return fmt.Errorf("files are opened more than %d times, which is too many for one report (choose some with --match)", maxOpenings)
		}
		if s.openings == nil {
			s.openings, s.hosts = map[trace.Key]*opening{}, map[string]bool{}
		}
		o = &opening{key: r.Key, order: len(s.openings), likeness: likeness{name: unique.Make(r.Name), size: r.Ranks}}
		s.openings[r.Key] = o
	}
	if r.Ranks != o.size {
		return fmt.Errorf("the records of %q disagree on the number of its ranks", o.name.Value())
	}
	if r.Rank == 0 {
		o.hints = unique.Make(fmt.Sprint(r.Hints)) // maps print in order
	}
	if r.Closed {
		o.closed++
	}
	if r.Modelled && !o.modelled {
		o.modelled = true
		s.modelled++
	}
	for i := range r.Flows {
		f := &r.Flows[i]
		runs, bytes := f.Asked.Total()
		o.runs[i], o.bytes[i] = trace.Sum(o.runs[i], runs), trace.Sum(o.bytes[i], bytes)
		o.calls[i] = trace.Sum(o.calls[i], trace.Sum(f.Collective, f.Independent))
	}
	o.time = trace.Sum(o.time, totalTime(&r.Time))
	s.hosts[r.Host] = true
	s.total.Add(&r.Tally)
	return nil
}

func totalTime(phases *[trace.Phases]int64) (sum int64) {
	for _, t := range phases {
		sum = trace.Sum(sum, t)
	}
	return sum
}

// kinds groups the openings, and puts first those that took the most time.
func (s *survey) kinds() []*kind {
	alike := map[likeness][]*opening{}
	for _, o := range s.openings {
		alike[o.likeness] = append(alike[o.likeness], o)
	}
	var kinds []*kind
	for openings := range maps.Values(alike) {
		slices.SortFunc(openings, func(a, b *opening) int { return cmp.Or(cmp.Compare(a.time, b.time), a.order-b.order) })
		k := &kind{count: len(openings), typical: openings[len(openings)/2]}
		for _, o := range openings {
			k.time += ratio(o.time, o.size)
		}
		kinds = append(kinds, k)
	}
	slices.SortFunc(kinds, func(a, b *kind) int { return cmp.Or(cmp.Compare(b.time, a.time), a.typical.order-b.typical.order) })
	return kinds
}

// unfinished returns how many openings lack the last record of some rank.
func (s *survey) unfinished() (n int) {
	for _, o := range s.openings {
		if o.closed < o.size {
			n++
		}
	}
	return n
}

// ratio divides, and gives 0 for a share of nothing.
func ratio[A, B int | int64 | float64](a A, b B) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}
