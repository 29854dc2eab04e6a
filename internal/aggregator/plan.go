package aggregator

import (
	"cmp"
	"runtime"

	"github.com/collio/collio/internal/fabric"
	"github.com/collio/collio/internal/fdomain"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/team"
	"github.com/collio/collio/storage"
)

const (
	// stagesInLimit is how many stages' worth of buffers one process may need:
	// two stages, an outbox of four, an inbox and a spare.
	stagesInLimit = 8

	// Aggregators for each pset, among processes. More than a few gain little
	// from storage, and between nodes each one costs a message from every node.
	perPsetOneHost   = 8
	perPsetManyHosts = 2
)

// Plan is how a file's collective calls are carried out: the hints, with every
// choice that they leave open made to suit the storage.
type Plan struct {
	hints.Settings
	Traits storage.Traits
}

// NewPlan resolves s. All ranks must come to the same plan.
func NewPlan(s hints.Settings, traits storage.Traits) Plan {
	if s.MemoryLimit == 0 {
		asked := max(stagesInLimit*s.StageSize, s.SieveReadSize, s.SieveWriteSize)
		s.MemoryLimit = max(hints.DefaultMemoryLimit, asked)
	}
	s.BlockSize = max(cmp.Or(s.BlockSize, traits.BlockSize), 1)
	natural := min(cmp.Or(traits.StageSize, 1<<20), s.MemoryLimit/stagesInLimit)
	s.StageSize = fdomain.StageSize(s.BlockSize, min(cmp.Or(s.StageSize, natural), s.MemoryLimit/stagesInLimit))
	s.SieveReadSize = min(cmp.Or(s.SieveReadSize, natural), s.MemoryLimit)
	s.SieveWriteSize = min(cmp.Or(s.SieveWriteSize, natural), s.MemoryLimit)
	s.EagerWait = cmp.Or(s.EagerWait, hints.DefaultEagerWait)
	return Plan{s, traits}
}

// Choose returns the aggregators among g's ranks.
func (p *Plan) Choose(g *fabric.Group) ([]int, error) {
	ep := g.Endpoint()
	var hosts []Host
	for _, ranks := range team.Hosts(g) {
		hosts = append(hosts, Host{ep.HostName(g.WorldRank(ranks[0])), ranks})
	}
	perPset := perPsetManyHosts
	switch {
	case ep.InProcess():
		psets := 1
		if p.PsetSize > 0 {
			psets = (g.Size()-1)/p.PsetSize + 1
		}
		perPset = max(min(runtime.GOMAXPROCS(0), p.lenders())/psets, 1)
	case len(hosts) == 1:
		perPset = perPsetOneHost
	}
	return Place(hosts, &p.Settings, perPset)
}

// lenders returns how many goroutine ranks can move data at once within the
// memory limit, each with two stages and their spares.
func (p *Plan) lenders() int {
	return int(max(min(p.MemoryLimit/(4*p.StageSize), 1<<16), 1))
}

// pinned reports whether the hints name the ranks that are to touch storage.
func (p *Plan) pinned() bool { return p.Aggregators > 0 || len(p.Hosts) > 0 }

func (p *Plan) buffering(write bool) hints.Switch {
	if write {
		return p.CollectiveWrite
	}
	return p.CollectiveRead
}
