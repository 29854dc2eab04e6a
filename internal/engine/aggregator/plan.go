package aggregator

import (
	"cmp"
	"runtime"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

const (
	// stagesInLimit is how many stages' worth of buffers one process may need:
	// two stages, an outbox of four, an inbox and a spare.
	stagesInLimit = 8
	// largestNaturalStage bounds the stage for which storage can raise the
	// default memory limit.
	largestNaturalStage = 16 << 20

	// Aggregators for each pset, among processes. More than a few gain little
	// from storage, and between nodes each one costs a message from every node.
	perPsetOneHost   = 8
	perPsetManyHosts = 2
)

// Plan is how a file's collective calls are carried out: the hints, with every
// choice that they leave open made to suit the storage.
type Plan struct {
	hints.Settings
	Traits     storage.Traits
	striping   []storage.Component
	blockGiven bool // by a hint, which then holds in every component
	IONodes    int  // that serve the file, if any do
}

// NewPlan resolves s. All ranks must come to the same plan.
func NewPlan(s hints.Settings, traits storage.Traits, striping ...storage.Component) Plan {
	traits.ReadGap, traits.WriteGap = max(cmp.Or(s.ReadGap, traits.ReadGap), 0), max(cmp.Or(s.WriteGap, traits.WriteGap), 0)
	if s.MemoryLimit == 0 {
		asked := max(stagesInLimit*s.StageSize, s.SieveReadSize, s.SieveWriteSize)
		asked = max(asked, stagesInLimit*min(traits.StageSize, largestNaturalStage))
		s.MemoryLimit = max(hints.DefaultMemoryLimit, asked)
	}
	blockGiven := s.BlockSize != 0
	if len(striping) > 0 { // aggregators are chosen for the last component, which has most of a large file
		last := striping[len(striping)-1]
		traits.BlockSize, traits.Stripes = last.StripeSize, last.StripeCount
	} else {
		s.BlockSize = cmp.Or(s.BlockSize, s.StripeSize)
	}
	s.BlockSize = max(cmp.Or(s.BlockSize, traits.BlockSize), 1)
	natural := min(cmp.Or(traits.StageSize, 1<<20), s.MemoryLimit/stagesInLimit)
	s.StageSize = fdomain.StageSize(s.BlockSize, min(cmp.Or(s.StageSize, natural), s.MemoryLimit/stagesInLimit))
	s.SieveReadSize = min(cmp.Or(s.SieveReadSize, natural), s.MemoryLimit)
	s.SieveWriteSize = min(cmp.Or(s.SieveWriteSize, natural), s.MemoryLimit)
	s.EagerWait = cmp.Or(s.EagerWait, hints.DefaultEagerWait)
	if s.PersistentDomains == hints.Enable { // a rank that goes alone would write in another's domain
		s.CollectiveRead, s.CollectiveWrite = cmp.Or(s.CollectiveRead, hints.Enable), cmp.Or(s.CollectiveWrite, hints.Enable)
	}
	return Plan{Settings: s, Traits: traits, striping: striping, blockGiven: blockGiven}
}

// ComponentAt returns the layout that the file has at an offset, if it has any.
func (p *Plan) ComponentAt(offset int64) (found storage.Component) {
	for _, c := range p.striping {
		if c.Offset <= offset {
			found = c
		}
	}
	return found
}

// BlockOf returns the unit to which file domains are aligned in a component.
func (p *Plan) BlockOf(c storage.Component) int64 {
	if p.blockGiven || c.StripeSize == 0 {
		return p.BlockSize
	}
	return c.StripeSize
}

// PsetOf returns the pset of a rank of g. Psets divide the whole job, so a
// rank has the same one in every communicator.
func (p *Plan) PsetOf(g *fabric.Group, rank int) int {
	return p.psetOf(g.Endpoint(), g.WorldRank(rank))
}

func (p *Plan) psetOf(ep *fabric.Endpoint, worldRank int) int {
	switch {
	case p.PsetSize > 0:
		return worldRank / p.PsetSize
	case p.IONodes > 0:
		return worldRank * min(p.IONodes, ep.Size()) / ep.Size()
	}
	return ep.Host(worldRank)
}

// IONodeOf returns the I/O node that a rank of the world talks to.
func (p *Plan) IONodeOf(ep *fabric.Endpoint, worldRank int) int {
	return p.psetOf(ep, worldRank) % max(p.IONodes, 1)
}

// Choose returns the aggregators among g's ranks.
func (p *Plan) Choose(g *fabric.Group) ([]int, error) {
	ep := g.Endpoint()
	layout := Layout{Ranks: g.Size(), Psets: team.GroupBy(g.Size(), func(rank int) int { return p.PsetOf(g, rank) })}
	for _, ranks := range team.Hosts(g) {
		layout.Hosts = append(layout.Hosts, Host{ep.HostName(g.WorldRank(ranks[0])), ranks})
	}
	perPset := perPsetManyHosts
	switch {
	case ep.InProcess():
		perPset = max(min(runtime.GOMAXPROCS(0), p.Lenders())/len(layout.Psets), 1)
	case len(layout.Hosts) == 1:
		perPset = max(perPsetOneHost/len(layout.Psets), 1)
	}
	chosen, err := Place(&layout, &p.Settings, perPset)
	if err != nil || p.Pinned() || p.Traits.Stripes < 2 {
		return chosen, err
	}
	// Up to half of the aggregators are worth giving up, to line the rest up with the devices.
	fewer := p.Settings
	for fewer.Aggregators = len(chosen); 2*fewer.Aggregators >= len(chosen); fewer.Aggregators-- {
		if p.stripeShare(fewer.Aggregators, p.Traits.Stripes, p.Traits.BlockSize) > 0 {
			return Place(&layout, &fewer, perPset)
		}
	}
	return chosen, nil
}

// stripeShare returns how many bytes each of n aggregators takes in turn so that
// it keeps to its own devices: n/Stripes of them share one, or each has
// Stripes/n. It returns 0 if they cannot line up, or if requests of that size
// would be too small. Their stages then span the devices instead.
func (p *Plan) stripeShare(n, stripes int, width int64) int64 {
	const leastOfStage = 4 // a request may be this many times smaller than a stage
	if stripes < 2 || n < 2 || n%stripes != 0 && stripes%n != 0 || p.blockGiven && p.BlockSize != width || p.AlignDomains == hints.Disable {
		return 0
	}
	if width *= int64(max(stripes/n, 1)); width*leastOfStage < p.StageSize || width > p.StageSize && width%p.StageSize != 0 {
		return 0
	}
	return width
}

// ForBatch returns the plan for some of the ranks. It keeps the number of
// aggregators, but not their place, because those ranks may all be late.
func (p *Plan) ForBatch() *Plan {
	batch := *p
	batch.Hosts, batch.AggregatorList, batch.Placement = nil, nil, ""
	return &batch
}

// Lenders returns how many goroutine ranks can move data at once within the
// memory limit, each with two stages and their spares.
func (p *Plan) Lenders() int {
	return int(max(min(p.MemoryLimit/(4*p.StageSize), 1<<16), 1))
}

// Pinned reports whether the hints say which ranks are to touch storage.
func (p *Plan) Pinned() bool {
	return p.Aggregators > 0 || p.PsetAggregators > 0 || len(p.Hosts) > 0 || len(p.AggregatorList) > 0 || p.Placement != ""
}

func (p *Plan) buffering(write bool) hints.Switch {
	if write {
		return p.CollectiveWrite
	}
	return p.CollectiveRead
}
