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
	gap    int64  // the least typical hole in any rank's view
	atomic bool

	// Derived by configure.
	sieving                 bool // some rank may read-modify-write, so writers lock
	independent, collective listio.Target
	locked                  [2]listio.Target // under a lock of atomic mode, without and with rewrites
}

func (s *Session) newConfig(set hints.Set) (c config, err error) {
	plan := aggregator.NewPlan(set.Settings(), s.traits)
	plan.IONodes = s.ioNodes
	c = config{hints: set, plan: &plan, gap: team.None}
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
		gap = math.MaxInt64 - 1 // less than the gap of a view without holes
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
	base := listio.Target{
		File:    s.trace.Watch(handle, c.sharedBlock()),
		Read:    sieve(p.SieveRead, p.Traits.ReadGap, p.SieveReadSize),
		Write:   sieve(p.SieveWrite, p.Traits.WriteGap, p.SieveWriteSize),
		Reserve: p.Reserve != hints.Disable,
	}
	// A joint file gathers small writes by itself, and reading it may be dear.
	if !s.traits.Readable || !s.writable || s.traits.Joint {
		base.Write.Gap = 0
	}
	c.sieving = base.Write.Gap > 0 && c.gap <= base.Write.Gap
	c.independent, c.collective, c.locked = base, base, [2]listio.Target{base, base}
	c.locked[1].Guard = lockedGuard{}
	if c.sieving {
		c.independent.Guard = &guard{s: s, always: true, yields: true}
		// Under a policy, late ranks may rewrite while others are in the call.
		c.collective.Guard = &guard{s: s, always: c.policy != nil}
	}
	s.config.Store(&c)
}

// Hints returns the hints in force.
func (s *Session) Hints() map[string]string {
	c := s.config.Load()
	aggregators, _ := c.plan.Choose(s.group) // newConfig has tried it
	return c.report(aggregators)
}

func (c *config) report(aggregators []int) map[string]string {
	inForce := c.plan.Settings
	inForce.Aggregators = len(aggregators)
	given := c.hints
	if inForce.StripeCount != 0 && !c.plan.Traits.Stripable {
		given, inForce.StripeCount = given.Unmet("striping_factor", "this storage takes no layout from Collio"), 0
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
// pointer. same digests what must be equal on all ranks, and gap is the view's
// typical hole, or team.None.
func (s *Session) SetView(ctx context.Context, same uint64, gap int64, err error) error {
	tally := team.Blank(callSetView)
	tally.Same, tally.Least[0] = same, gap
	return s.together(ctx, &tally, err, func(c config) error {
		c.epoch, c.gap = c.epoch+1, tally.Least[0]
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
		c.epoch, c.gap, c.atomic = old.epoch, old.gap, old.atomic
		// These were settled at the open, and must read back as they are.
		c.plan.SharedMemory, c.plan.Perm, c.plan.StripeCount = old.plan.SharedMemory, old.plan.Perm, old.plan.StripeCount
		s.configure(c)
		s.exchange = nil
		return nil
	})
}
