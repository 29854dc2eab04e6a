package client

import (
	"context"
	"math"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/server"
)

// config is what the ranks have agreed on. It changes only in collective
// calls, and then by replacement.
type config struct {
	hints  hints.Set
	plan   *plan.Plan
	policy server.Policy // nil: wait for all
	atomic bool

	target listio.Target // derived by configure
}

func (s *Session) newConfig(set hints.Set) (c config, err error) {
	p := plan.New(set.Settings(), s.traits, s.striping...)
	p.IONodes = s.ioNodes
	c = config{hints: set, plan: &p}
	if len(p.Hosts) > 0 || p.Placement != "" { // only these can fail
		if _, err := p.Planner(p.Job(s.group, s.opener)); err != nil {
			return c, err
		}
	}
	c.policy, err = service.LookupPolicy(p.Dispatch, p.EagerWait)
	return c, err
}

func sieve(mode hints.Switch, gap, size int64) listio.Sieve {
	switch mode {
	case hints.Enable:
		gap = math.MaxInt64
	case hints.Disable:
		gap = 0
	}
	return listio.Sieve{Gap: gap, Size: size}
}

// configure puts c in force.
func (s *Session) configure(c config) {
	p := c.plan
	handle := s.handle
	if s.delegate != nil && (p.OrderByRank || p.CollectiveWrite == hints.Disable || c.policy != nil) {
		handle = prompt{s.delegate} // ranks may take turns within a call
	}
	c.target = listio.Target{
		File:    s.trace.Watch(handle, c.sharedBlock()),
		Read:    sieve(p.SieveRead, p.Traits.ReadGap, p.SieveReadSize),
		Write:   sieve(p.SieveWrite, p.Traits.WriteGap, p.SieveWriteSize),
		Reserve: p.Reserve != hints.Disable,
	}
	if !s.traits.Rewritable || !s.traits.Readable || s.neverSieves {
		c.target.Write.Gap = 0
	}
	s.config.Store(&c)
}

// Hints returns the hints in force.
func (s *Session) Hints() map[string]string {
	c := s.config.Load()
	return c.report(s.aggregators(c), s.lastOffset.Load())
}

func (s *Session) aggregators(c *config) []int {
	planner, err := c.plan.Planner(c.plan.Job(s.group, s.opener))
	if err != nil { // a program's own placement has changed its mind since newConfig
		return nil
	}
	return planner.Aggregators()
}

// report gives the layout that the file has at an offset.
func (c *config) report(aggregators []int, offset int64) map[string]string {
	layout, block := c.plan.LayoutAt(offset)
	inForce := c.plan.Settings
	inForce.Aggregators = len(aggregators)
	given := c.hints.WithLayout(layout.StripeSize, layout.StripeCount, layout.FirstDevice, c.plan.Traits.Stripable)
	inForce.StripeSize, inForce.StripeCount = layout.StripeSize, layout.StripeCount
	if inForce.FirstDevice != 0 { // if it were always read back, the hints of one file would put all others on its device
		inForce.FirstDevice = layout.FirstDevice
	}
	inForce.BlockSize = block
	if !c.plan.Traits.Rewritable && inForce.SieveWrite == hints.Enable {
		given, inForce.SieveWrite = given.Unmet(hints.KeySieveWrite, "this storage cannot keep other writers out meanwhile"), hints.Disable
	}
	return given.Report(inForce, aggregators)
}

// Atomic reports whether the file is in atomic mode.
func (s *Session) Atomic() bool { return s.config.Load().atomic }

// SetAtomic is collective.
func (s *Session) SetAtomic(ctx context.Context, on bool) error {
	sum := team.Blank(callSetAtomic)
	if on {
		sum.Same = 1
	}
	return s.together(ctx, &sum, nil, func(c config) error {
		c.atomic = on
		s.configure(c)
		return nil
	})
}

// SetView is the collective part of setting a view: it resets the shared
// pointer. same digests what must be equal on all ranks. It returns on all
// whether any has passed more.
func (s *Session) SetView(ctx context.Context, same uint64, more bool, err error) (bool, error) {
	sum := team.Blank(callSetView)
	sum.Same = same
	// No write has holes before a view is set, so this is in time to hear of a host without locks.
	const unguarded, hasMore = team.FirstFree, team.FirstFree << 1
	if s.traits.Rewritable && s.attached.Load() && !s.handle.Traits().Rewritable {
		sum.Flags = unguarded
	}
	if more {
		sum.Flags |= hasMore
	}
	err = s.together(ctx, &sum, err, func(c config) error {
		s.origin.Store(0)
		if s.epoch.Add(1); sum.Flags&unguarded != 0 && !s.neverSieves {
			s.neverSieves = true
			s.configure(c)
		}
		return nil
	})
	return sum.Flags&hasMore != 0, err
}

// Changes reports whether SetHints with a set would change anything, if all ranks gave it.
func (s *Session) Changes(set hints.Set) bool {
	inForce := s.config.Load().hints
	return !inForce.MergeLate(set).Equal(inForce)
}

// SetHints adds to the hints in force. It is collective, and rank 0's hints hold for all.
// If they change nothing, as when HDF5 repeats its own with every view, the call
// is one reduction and the file keeps its plans.
func (s *Session) SetHints(ctx context.Context, set hints.Set, err error) error {
	const changes = team.FirstFree
	sum := team.Blank(callSetHints)
	if s.group.Rank() == 0 && s.Changes(set) {
		sum.Flags = changes
	}
	return s.together(ctx, &sum, err, func(old config) error {
		if sum.Flags&changes == 0 {
			return nil
		}
		encoded, _ := old.hints.MergeLate(set).AppendBinary(nil) // never fails
		encoded, err := s.group.Bcast(context.Background(), 0, encoded)
		if err != nil {
			return team.Lost(err)
		}
		var c config
		agreed, err := hints.Decode(encoded)
		if err == nil {
			c, err = s.newConfig(agreed)
		} else {
			err = fault.New(fault.Hint, "%w", err)
		}
		if err := s.team.Agree(ctx, err); err != nil {
			return err
		}
		c.atomic = old.atomic
		// These were settled at the open, and must read back as they are.
		c.plan.SharedMemory, c.plan.Perm = old.plan.SharedMemory, old.plan.Perm
		if s.ioNodes > 0 { // which do the sieving
			c.plan.SieveWrite = old.plan.SieveWrite
		}
		s.configure(c)
		s.exchange.Close()
		s.exchange = nil
		return nil
	})
}
