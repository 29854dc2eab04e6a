package server

import (
	"github.com/collio/collio/internal/trace"
	"github.com/collio/collio/storage"
)

// traceMessage makes a request of a message between tracers.
func traceMessage(body []byte) []byte {
	return (&message{Kind: askTrace, Blobs: [][]byte{body}}).encode()
}

// Describe tells a trace what holds for this rank.
func (s *Session) Describe() trace.Setup {
	ep := s.group.Endpoint()
	setup := trace.Setup{Name: s.name, Host: ep.HostName(ep.Rank())}
	c := s.config.Load()
	if c == nil { // the file could not be opened
		return setup
	}
	setup.Pset, setup.Modelled = int64(c.plan.PsetOf(s.group, s.group.Rank())), s.traits.Modelled
	setup.Block, setup.Stage = c.sharedBlock(), c.plan.StageSize
	if setup.Modelled {
		setup.Name = storage.Canonical(s.name) // spells out the whole model
	}
	if s.group.Rank() == 0 {
		setup.Hints = s.Hints()
	}
	return setup
}

// sharedBlock returns the unit that two writers should not share. A hint may
// know of a larger one than the driver does, but cannot make it smaller.
func (c *config) sharedBlock() int64 { return max(c.plan.BlockSize, c.plan.Traits.BlockSize) }
