package aggregator

import (
	"cmp"
	"errors"
	"slices"

	"github.com/collio/collio/storage"
)

// Mode says when calls go through aggregators.
type Mode uint8

// The modes.
const (
	WhenItPays Mode = iota
	Always
	Never
)

// Options are a user's choices. A zero leaves the choice to the planner.
type Options struct {
	// Aggregators is their number, and PerPset the most in one pset.
	Aggregators, PerPset int
	Hosts                []HostRule
	// Place chooses them, in the order of their file domains. n are suggested.
	Place func(job Job, n int) []int

	// StageSize is the most that an aggregator moves in one request.
	StageSize int64
	// BlockSize is the unit to which domains are aligned, unless they are Unaligned.
	BlockSize int64
	Unaligned bool
	// Persistent gives each byte the same aggregator in every call that ends below 2^62.
	Persistent bool

	Read, Write Mode
	// InTurn has the ranks do their own I/O, one after another.
	InTurn bool
	// OwnWays keeps a rank from making a small call's request for another.
	OwnWays bool
}

// Planner plans the calls of one open file. It never changes, so any number of
// goroutines may use it.
type Planner struct {
	job     Job
	traits  storage.Traits
	layout  []storage.Component
	options Options
	all     []int
	nearest []int // those on the opener's host, if it pays to keep other hosts off the file
	lonely  bool  // a process has its host to itself
	pinned  bool  // the options say which ranks are to touch storage
}

// Aggregators for each pset, among processes. More than a few gain little from
// storage, and between hosts each one costs a message from every host.
const perPsetOneHost, perPsetManyHosts = 8, 2

// New places the aggregators of a job, for a file with the given traits and, if
// it is striped, layout. It keeps the slices that it is given.
func New(job Job, traits storage.Traits, layout []storage.Component, o Options) (*Planner, error) {
	if err := check(&job, &o); err != nil {
		return nil, err
	}
	p := &Planner{job: job, traits: traits, layout: layout, options: o}
	p.options.StageSize = cmp.Or(o.StageSize, max(traits.StageSize, 0), 1<<20)
	p.pinned = o.Aggregators > 0 || o.PerPset > 0 || len(o.Hosts) > 0 || o.Place != nil
	p.lonely = job.Threads == 0 && slices.ContainsFunc(job.Hosts, func(h Host) bool { return len(h.Ranks) == 1 })
	perPset := perPsetManyHosts
	if job.Threads > 0 || len(job.Hosts) == 1 {
		perPset = max(cmp.Or(job.Threads, perPsetOneHost)/len(job.Psets), 1)
	}
	var err error
	if p.all, err = place(&job, &o, perPset); err != nil || p.pinned {
		return p, err
	}
	// Up to half of them are worth giving up, to line the rest up with the devices
	// of the last component, which has most of a large file.
	for o.Aggregators = len(p.all); len(layout) > 0 && 2*o.Aggregators >= len(p.all); o.Aggregators-- {
		if p.stripeShare(o.Aggregators, layout[len(layout)-1]) > 0 {
			p.all, _ = place(&job, &o, perPset) // it has just worked
			break
		}
	}
	for _, h := range job.Hosts {
		if _, home := slices.BinarySearch(h.Ranks, job.Opener); home && traits.Solitary && len(job.Hosts) > 1 {
			p.nearest = h.Ranks[:min(len(h.Ranks), perPset)]
		}
	}
	return p, nil
}

func check(job *Job, o *Options) error {
	var hosts [][]int
	for _, h := range job.Hosts {
		hosts = append(hosts, h.Ranks)
	}
	if job.Psets == nil {
		job.Psets = hosts
	}
	for _, sets := range [][][]int{hosts, job.Psets} {
		seen, sorted := slices.Sorted(slices.Values(slices.Concat(sets...))), true
		for _, set := range sets {
			sorted = sorted && len(set) > 0 && slices.IsSorted(set)
		}
		if n := job.Ranks; !sorted || n < 1 || len(seen) != n || seen[0] != 0 || seen[n-1] != n-1 || len(slices.Compact(seen)) != n {
			return errors.New("a job's hosts, and its psets, must hold each of its ranks once, in ascending order")
		}
	}
	if min(o.Aggregators, o.PerPset, job.Threads) < 0 || min(o.StageSize, o.BlockSize) < 0 {
		return errors.New("a count or a size is negative")
	}
	return nil
}

// Aggregators returns the ranks that may aggregate. The caller must not change them.
func (p *Planner) Aggregators() []int { return p.all }

// componentAt returns the layout that the file has at an offset, if it has any.
func (p *Planner) componentAt(offset int64) (found storage.Component) {
	for _, c := range p.layout {
		if c.Offset <= offset {
			found = c
		}
	}
	return found
}

func (p *Planner) blockAt(offset int64) int64 {
	return max(cmp.Or(p.options.BlockSize, p.componentAt(offset).StripeSize, p.traits.BlockSize), 1)
}

// stripeShare returns how many bytes each of n aggregators takes in turn so that
// it keeps to its own devices: several of them share one, or each has several.
// It returns 0 if they cannot line up, or if requests of that size would be too
// small. Their stages then span the devices instead.
func (p *Planner) stripeShare(n int, c storage.Component) int64 {
	const leastOfStage = 4 // a request may be this many times smaller than a stage
	o, stripes := &p.options, c.StripeCount
	if stripes < 2 || n < 2 || n%stripes != 0 && stripes%n != 0 || cmp.Or(o.BlockSize, c.StripeSize) != c.StripeSize || o.Unaligned {
		return 0
	}
	width := c.StripeSize * int64(max(stripes/n, 1))
	if width*leastOfStage < o.StageSize || width > o.StageSize && width%o.StageSize != 0 {
		return 0
	}
	return width
}
