package client

import (
	"slices"
	"sync/atomic"

	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/storage"
)

// Describe tells a trace what holds for this rank.
func (s *Session) Describe() trace.Setup {
	ep := s.group.Endpoint()
	setup := trace.Setup{Name: s.name, Host: ep.HostName(ep.Rank())}
	c := s.config.Load()
	if c == nil { // the file could not be opened
		return setup
	}
	setup.Pset, setup.Modelled = int64(s.psetOf(c, ep.Rank())), s.traits.Modelled
	setup.Block, setup.Stage = c.sharedBlock(), c.plan.StageSize
	if setup.Modelled {
		setup.Name = storage.Canonical(s.name) // spells out the whole model
	}
	if s.group.Rank() == 0 {
		setup.Hints = s.tracedHints(c)
	}
	return setup
}

// hintsReport is the hints in force, with all that they follow from.
type hintsReport struct {
	given       string
	traits      storage.Traits
	aggregators []int
	inForce     map[string]string
}

// lastReport spares a traced program that opens many files alike the making of a
// report for each, which takes as long as dozens of small calls.
var lastReport atomic.Pointer[hintsReport]

// tracedHints is Hints, but its result must not be changed.
func (s *Session) tracedHints(c *config) map[string]string {
	given, _ := c.hints.AppendBinary(nil) // never fails
	aggregators := s.aggregators(c)
	traits := s.traits
	traits.Identity = 0
	r := lastReport.Load()
	if r == nil || r.given != string(given) || r.traits != traits || len(s.striping) > 0 || !slices.Equal(r.aggregators, aggregators) {
		r = &hintsReport{string(given), traits, aggregators, c.report(aggregators, 0)}
		lastReport.Store(r)
	}
	return r.inForce
}

// sharedBlock returns the unit that two writers should not share. A hint may
// know of a larger one than the driver does, but cannot make it smaller.
func (c *config) sharedBlock() int64 { return max(c.plan.BlockSize, c.plan.Traits.BlockSize) }
