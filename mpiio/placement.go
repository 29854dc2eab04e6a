package mpiio

import (
	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/plan"
)

// Topology is where the ranks of a file are. Ranks ascend within each set.
type Topology struct {
	Ranks        int
	Psets, Hosts [][]int
	Suggested    int // the number of aggregators that the hints or the defaults ask for
}

// Placement chooses a file's aggregators, in the order of their file domains.
// It must give the same answer for the same topology, in every process.
type Placement func(Topology) []int

// RegisterPlacement makes p known to this process under a name, which the hint
// collio_placement can give. Every process registers it before the ranks start.
func RegisterPlacement(name string, p Placement) error {
	var place plan.Placement
	if p != nil {
		place = func(l aggregator.Job, n int) []int {
			topology := Topology{Ranks: l.Ranks, Psets: l.Psets, Suggested: n}
			for _, h := range l.Hosts {
				topology.Hosts = append(topology.Hosts, h.Ranks)
			}
			return p(topology)
		}
	}
	return newError("RegisterPlacement", "", fault.Here, plan.Placements.Add(name, place, p != nil))
}
