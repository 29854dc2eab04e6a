package server

import (
	"context"
	"math"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/aggregator"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/hints"
)

// config is what the ranks have agreed on. It changes only in collective
// calls, and then by replacement.
type config struct {
	hints  hints.Set
	plan   *aggregator.Plan
	policy Policy // nil: wait for all
	epoch  int64  // views set so far
	atomic bool

	target listio.Target // derived by configure
}

func (s *Session) newConfig(set hints.Set) (c config, err error) {
	plan := aggregator.NewPlan(set.Settings(), s.traits, s.striping...)
	plan.IONodes = s.ioNodes
	c = config{hints: set, plan: &plan}
	if len(plan.Hosts) > 0 || plan.Placement != "" { // only these can fail
		if _, err := plan.Choose(s.group); err != nil {
			return c, err
		}
	}
	c.policy, err = lookupPolicy(plan.Dispatch, plan.EagerWait)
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
	aggregators, _ := c.plan.Choose(s.group) // newConfig has tried it
	return c.report(aggregators, s.lastOffset.Load())
}

// report gives the layout that the file has at an offset.
func (c *config) report(aggregators []int, offset int64) map[string]string {
	inForce, layout := c.plan.Settings, c.plan.ComponentAt(offset)
	inForce.Aggregators = len(aggregators)
	given := c.hints.WithLayout(layout.StripeSize, layout.StripeCount, layout.FirstDevice, c.plan.Traits.Stripable)
	inForce.StripeSize, inForce.StripeCount = layout.StripeSize, layout.StripeCount
	if inForce.FirstDevice != 0 { // if it were always read back, the hints of one file would put all others on its device
		inForce.FirstDevice = layout.FirstDevice
	}
	inForce.BlockSize = c.plan.BlockOf(layout)
	if !c.plan.Traits.Rewritable && inForce.SieveWrite == hints.Enable {
		given, inForce.SieveWrite = given.Unmet(hints.KeySieveWrite, "this storage cannot keep other writers out meanwhile"), hints.Disable
	}
	return given.Report(inForce, aggregators)
}

// Atomic reports whether the file is in atomic mode.
func (s *Session) Atomic() bool { return s.config.Load().atomic }

// SetAtomic is collective.
func (s *Session) SetAtomic(ctx context.Context, on bool) error {
	tally := team.Blank(callSetAtomic)
	tally.Same = uint64(flag(on))
	return s.together(ctx, &tally, nil, func(c config) error {
		c.atomic = on
		s.configure(c)
		return nil
	})
}

// SetView is the collective part of setting a view: it resets the shared
// pointer. same digests what must be equal on all ranks.
func (s *Session) SetView(ctx context.Context, same uint64, err error) error {
	tally := team.Blank(callSetView)
	tally.Same = same
	// No write has holes before a view is set, so this is in time to hear of a host without locks.
	const unguarded = team.FirstFree
	if !s.handle.Traits().Rewritable {
		tally.Flags = unguarded
	}
	return s.together(ctx, &tally, err, func(c config) error {
		s.neverSieves = s.neverSieves || tally.Flags&unguarded != 0
		c.epoch++
		s.configure(c)
		return nil
	})
}

// SetHints adds to the hints in force. It is collective, and rank 0's hints hold for all.
// If they change nothing, as when HDF5 repeats its own with every view, the call
// is one meeting and the file keeps its plans.
func (s *Session) SetHints(ctx context.Context, set hints.Set, err error) error {
	const changes = team.FirstFree
	tally := team.Blank(callSetHints)
	if inForce := s.config.Load().hints; s.group.Rank() == 0 && !inForce.MergeLate(set).Equal(inForce) {
		tally.Flags = changes
	}
	return s.together(ctx, &tally, err, func(old config) error {
		if tally.Flags&changes == 0 {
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
		c.epoch, c.atomic = old.epoch, old.atomic
		// These were settled at the open, and must read back as they are.
		c.plan.SharedMemory, c.plan.Perm = old.plan.SharedMemory, old.plan.Perm
		if s.ioNodes > 0 { // which do the sieving
			c.plan.SieveWrite = old.plan.SieveWrite
		}
		s.configure(c)
		s.exchange = nil
		return nil
	})
}
