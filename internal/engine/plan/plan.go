// Package plan turns hints and a file's traits into the options of the planner.
package plan

import (
	"cmp"
	"runtime"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/registry"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

const (
	// stagesInLimit is how many stages' worth of buffers one process may need:
	// two stages, what arrives for them, and what its host sends.
	stagesInLimit = 8
	// largestNaturalStage bounds the stage for which storage can raise the
	// default memory limit.
	largestNaturalStage = 16 << 20
)

// Plan is the hints, with every choice that they leave open made to suit the storage.
type Plan struct {
	hints.Settings
	Traits     storage.Traits
	IONodes    int // that serve the file, if any do
	striping   []storage.Component
	blockGiven bool // by a hint, which then holds in every component
}

// New resolves s. All ranks must come to the same plan.
func New(s hints.Settings, traits storage.Traits, striping ...storage.Component) Plan {
	traits.ReadGap, traits.WriteGap = max(cmp.Or(s.ReadGap, traits.ReadGap), 0), max(cmp.Or(s.WriteGap, traits.WriteGap), 0)
	if s.MemoryLimit == 0 {
		asked := max(stagesInLimit*s.StageSize, s.SieveReadSize, s.SieveWriteSize)
		s.MemoryLimit = max(hints.DefaultMemoryLimit, asked, stagesInLimit*min(traits.StageSize, largestNaturalStage))
	}
	blockGiven := s.BlockSize != 0
	if len(striping) > 0 { // the last component has most of a large file
		traits.BlockSize = striping[len(striping)-1].StripeSize
	} else {
		traits.BlockSize, blockGiven = max(traits.BlockSize, 1), true
		s.BlockSize = cmp.Or(s.BlockSize, s.StripeSize)
	}
	s.BlockSize = cmp.Or(s.BlockSize, traits.BlockSize)
	natural := min(cmp.Or(traits.StageSize, 1<<20), s.MemoryLimit/stagesInLimit)
	if s.StageSize = min(cmp.Or(s.StageSize, natural), s.MemoryLimit/stagesInLimit); s.StageSize > s.BlockSize {
		s.StageSize -= s.StageSize % s.BlockSize
	}
	s.SieveReadSize = min(cmp.Or(s.SieveReadSize, natural), s.MemoryLimit)
	s.SieveWriteSize = min(cmp.Or(s.SieveWriteSize, natural), s.MemoryLimit)
	s.EagerWait = cmp.Or(s.EagerWait, hints.DefaultEagerWait)
	if s.PersistentDomains == hints.Enable {
		s.CollectiveRead, s.CollectiveWrite = cmp.Or(s.CollectiveRead, hints.Enable), cmp.Or(s.CollectiveWrite, hints.Enable)
	}
	return Plan{Settings: s, Traits: traits, striping: striping, blockGiven: blockGiven}
}

// LayoutAt returns the layout that the file has at an offset, if it has any, and
// the unit to which file domains are aligned there.
func (p *Plan) LayoutAt(offset int64) (found storage.Component, block int64) {
	for _, c := range p.striping {
		if c.Offset <= offset {
			found = c
		}
	}
	if p.blockGiven {
		return found, p.BlockSize
	}
	return found, found.StripeSize
}

// Lenders returns how many goroutine ranks can move data at once within the
// memory limit, each with two stages and their spares.
func (p *Plan) Lenders() int { return int(max(min(p.MemoryLimit/(4*p.StageSize), 1<<16), 1)) }

// Pinned reports whether the hints say which ranks are to touch storage.
func (p *Plan) Pinned() bool {
	return p.Aggregators > 0 || p.PsetAggregators > 0 || len(p.Hosts) > 0 || len(p.AggregatorList) > 0 || p.Placement != ""
}

// ForBatch returns the plan for some of the ranks. It keeps the number of
// aggregators, but not their place, because those ranks may all be late.
func (p *Plan) ForBatch() *Plan {
	batch := *p
	batch.Hosts, batch.AggregatorList, batch.Placement = nil, nil, ""
	return &batch
}

// PsetOf returns the pset of a rank in a world of some size. Psets divide the
// whole job, so a rank has the same one in every communicator.
func (p *Plan) PsetOf(worldRank, worldSize, host int) int {
	switch {
	case p.PsetSize > 0:
		return worldRank / p.PsetSize
	case p.IONodes > 0:
		return worldRank * min(p.IONodes, worldSize) / worldSize
	}
	return host
}

// Job returns where g's ranks are.
func (p *Plan) Job(g *fabric.Group, opener int) aggregator.Job {
	ep := g.Endpoint()
	job := aggregator.Job{Ranks: g.Size(), Opener: opener, Psets: team.GroupBy(g.Size(), func(rank int) int {
		return p.PsetOf(g.WorldRank(rank), ep.Size(), ep.Host(g.WorldRank(rank)))
	})}
	for _, ranks := range team.Hosts(g) {
		job.Hosts = append(job.Hosts, aggregator.Host{Name: ep.HostName(g.WorldRank(ranks[0])), Ranks: ranks})
	}
	if ep.InProcess() || g.Size() == 1 {
		job.Threads = min(runtime.GOMAXPROCS(0), p.Lenders())
	}
	return job
}

// Placement is a program's own choice of aggregators, for which n are suggested.
type Placement = func(job aggregator.Job, n int) []int

// Placements are those that the hint collio_placement can name.
var Placements = registry.New[Placement]("placement", hints.PlaceEven, hints.PlacePerHost, hints.PlaceFirst, hints.PlaceList)

var modes = map[hints.Switch]aggregator.Mode{hints.Enable: aggregator.Always, hints.Disable: aggregator.Never}

// Planner returns the planner of a job.
func (p *Plan) Planner(job aggregator.Job) (planner *aggregator.Planner, err error) {
	o := aggregator.Options{
		Aggregators: p.Aggregators, PerPset: p.PsetAggregators, StageSize: p.StageSize,
		Unaligned: p.AlignDomains == hints.Disable, Persistent: p.PersistentDomains == hints.Enable,
		Read: modes[p.CollectiveRead], Write: modes[p.CollectiveWrite], InTurn: p.OrderByRank, OwnWays: p.IONodes > 0,
	}
	if p.blockGiven {
		o.BlockSize = p.BlockSize
	}
	for _, rule := range p.Hosts {
		o.Hosts = append(o.Hosts, aggregator.HostRule(rule))
	}
	hint := "collio_placement=" + p.Placement
	switch {
	case len(p.AggregatorList) > 0:
		hint, o.Hosts, o.Place = "collio_aggregator_list", nil, func(aggregator.Job, int) []int { return p.AggregatorList }
	case p.Placement == "":
		hint = "cb_config_list"
	case p.Placement == hints.PlacePerHost:
		if o.PerPset = 1; len(o.Hosts) == 0 {
			o.Hosts = []aggregator.HostRule{{Host: "*", Count: 1}}
		}
	case p.Placement == hints.PlaceFirst:
		o.Place = func(_ aggregator.Job, n int) []int { return team.GroupBy(n, func(int) int { return 0 })[0] }
	case p.Placement == hints.PlaceList:
		return nil, fault.New(fault.Hint, "hint collio_placement=list needs the ranks in collio_aggregator_list")
	default:
		if o.Place, err = Placements.Get("collio_placement", p.Placement); err != nil {
			return nil, err
		}
	}
	if planner, err = aggregator.New(job, p.Traits, p.striping, o); err != nil {
		return nil, fault.New(fault.Hint, "hint %s: %w", hint, err)
	}
	return planner, nil
}
