// Package team reduces among the ranks of one file: each brings a Summary and
// perhaps an error, and all leave with the sum and the same error. Every
// collective call begins and ends with a reduction, which is why a failure on
// one rank never leaves the others waiting.
//
// Goroutine ranks add up at a table in the heap. Processes do so in a room in
// their host's shared memory, and one leader for each host carries the sum to the
// others. Without shared memory every process is a host of its own.
package team

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
)

// Team is one rank's side of a series of reductions. It is not safe for
// concurrent use.
type Team struct {
	group     *fabric.Group
	table     *table        // goroutine ranks, and a rank on its own
	room      *room         // processes that share memory with another
	leaders   *fabric.Group // on a leader, unless it is the only one
	near      []int
	hosts     int
	dealt     bool // the hosts' ranks are not in blocks
	pocket    Notice
	behind    bool   // this rank left a reduction that may not be over
	reduction uint32 // the table's last reduction that this rank came to
	wire      Summary
	locking   sync.Mutex
}

// Work is done by one rank of each host that has several, before any leaves, and
// only if the reduction is sound. It may change its host's sum. It sets Worked
// on all hosts or none, and only then may it fail.
type Work func(sum *Summary) error

// Form makes a team of g's ranks. It fails on all if it is given an error on
// any, or if same differs. Processes wait for each other, and use shared memory
// if all allow it and it is to be had. A goroutine rank waits only if it fails:
// the others find the team broken at their first reduction.
func Form(g *fabric.Group, allowShared bool, same uint64, err error) (*Team, error) {
	t := &Team{group: g}
	if g.Endpoint().InProcess() || g.Size() == 1 {
		t.table = Shared(t, func() *table { return newTable(g, same) })
		if t.table.answer(g.Rank(), same, err); err != nil {
			t.table.awaitAll(g)
			return nil, err
		}
		return t, nil
	}

	const noRoom = FirstFree
	sum := Blank(0)
	var leaders []int
	for _, ranks := range Hosts(g) {
		if _, here := slices.BinarySearch(ranks, g.Rank()); here {
			t.near = ranks
		}
		leaders, t.dealt = append(leaders, ranks[0]), t.dealt || ranks[len(ranks)-1]-ranks[0] >= len(ranks)
	}
	sum.Same, t.hosts = same, len(leaders)
	if ok, err := t.openRoom(allowShared); err != nil {
		return nil, err
	} else if !ok {
		sum.Flags = noRoom
	}
	if err := t.byMessages(&sum, err); err != nil {
		t.closeRoom()
		return nil, notAlike{err}
	}
	if sum.Flags&noRoom != 0 {
		t.closeRoom()
		t.near, t.hosts, t.dealt, t.leaders = []int{g.Rank()}, g.Size(), false, g
	} else if t.hosts > 1 {
		t.leaders = g.Subset(leaders, saltLeaders)
	}
	return t, nil
}

// notAlike is the error of a team that could not be formed.
type notAlike struct{ error }

func (e notAlike) Error() string {
	return "the file is not open on all ranks alike: " + e.error.Error()
}
func (e notAlike) Unwrap() error { return e.error }

// Cause returns the error that a rank has given to Form.
func Cause(err error) error {
	if e, ok := errors.AsType[notAlike](err); ok {
		return e.error
	}
	return err
}

var errMixedArguments = fault.New(fault.NotSame, "the ranks passed different values for an argument that must be the same on all")

// Broken reports whether no reduction can be held any more.
func (t *Team) Broken() bool { return t.table != nil && t.table.broken.Load() != nil }

// Disband is a last reduction, and Leave.
func (t *Team) Disband(err error) error {
	defer t.Leave()
	return t.Agree(context.Background(), err)
}

// Shared returns one object to all the ranks of a team that [Team.Lends], and to
// each process its own. All call it at the same point.
func Shared[T any](t *Team, create func() *T) *T {
	g := t.group
	if g.Size() == 1 || !g.Endpoint().InProcess() {
		return create()
	}
	return g.Endpoint().Shared(g.Derive().ID(), g.Size(), func() any { return create() }).(*T)
}

// Group returns the team's ranks.
func (t *Team) Group() *fabric.Group { return t.group }

// Lends reports whether the ranks share one address space.
func (t *Team) Lends() bool { return t.table != nil }

// Apart reports whether processes of one host go without shared memory. All ranks know alike.
func (t *Team) Apart() bool { return t.leaders == t.group }

// CanLeave reports whether the next CheckIn returns as soon as its context is
// cancelled. If not, the caller has to wait on another goroutine, with Gather.
func (t *Team) CanLeave() bool { return t.table != nil && !t.behind }

// Failing reports whether the coming reduction is known to be bound to fail.
func (t *Team) Failing() bool {
	return t.table != nil && t.table.failing.Load() || t.group.Endpoint().Context().Err() != nil
}

// CheckIn is the reduction that opens a call. See [Team.CanLeave].
func (t *Team) CheckIn(ctx context.Context, sum *Summary, err error, last Work) error {
	return t.meet(ctx, sum, err, last, true)
}

// Reduce is a reduction inside a call. A cancelled context fails it, but the rank
// stays to the end, because others may be using its buffers.
func (t *Team) Reduce(ctx context.Context, sum *Summary, err error) error {
	return t.meet(ctx, sum, err, nil, false)
}

// Reorder adds the ranks' own data up again, in rank order, if the hosts have
// added it in another and that may have hidden that their ranges are apart.
func (t *Team) Reorder(sum *Summary, own *aggregator.Summary) error {
	if _, sure := sum.Data.Interleaved(); sure || !t.dealt {
		return nil
	}
	again := Blank(0)
	again.Data = *own
	err := t.reduce(t.group, &again)
	sum.Data = again.Data
	return err
}

// Agree is a reduction about nothing but errors.
func (t *Team) Agree(ctx context.Context, err error) error {
	sum := Blank(0)
	return t.Reduce(ctx, &sum, err)
}

// Gather waits until every rank has come to its next reduction, without holding
// it. Until Gather returns the rank has promised nothing, so whoever it works
// for is free to give up. An error is that of the reduction, which is then over.
func (t *Team) Gather() error {
	sum := Blank(0)
	sum.Flags = tentative
	cause, broken := t.once(context.Background(), &sum, nil, nil, false)
	if broken != nil || sum.failed == None {
		return broken
	}
	return t.verdict(&sum, cause)
}

func (t *Team) meet(ctx context.Context, sum *Summary, err error, last Work, mayLeave bool) error {
	if err == nil && ctx.Err() != nil {
		err = Canceled(ctx)
	}
	if err != nil {
		sum.failed = int64(t.group.Rank())
	}
	for brought := *sum; ; *sum = brought {
		cause, broken := t.once(ctx, sum, err, last, mayLeave)
		if broken != nil {
			return broken
		}
		if sum.Flags&tentative == 0 || sum.failed != None {
			return t.verdict(sum, cause)
		}
	}
}

// once holds one reduction. It returns the cause of a failure if this rank knows
// it, and apart from that the error of the reduction itself.
func (t *Team) once(ctx context.Context, sum *Summary, err error, last Work, mayLeave bool) (cause, broken error) {
	switch {
	case t.table != nil:
		return t.atTable(ctx, sum, err, last, mayLeave)
	case t.room != nil:
		return t.inRoom(sum, err, last)
	default:
		sum.Data.EndHost()
		return err, t.reduce(t.leaders, sum)
	}
}

func (t *Team) byMessages(sum *Summary, err error) error {
	if err != nil {
		sum.failed = int64(t.group.Rank())
	}
	if broken := t.reduce(t.group, sum); broken != nil {
		return broken
	}
	if sum.failed != None {
		return t.spread(int(sum.failed), err)
	}
	return t.verdict(sum, nil)
}

func (t *Team) reduce(g *fabric.Group, sum *Summary) error {
	t.wire = *sum // keeps the caller's sum off the heap
	err := g.Allreduce(context.Background(), t.wire.bytes(), addEncoded)
	*sum = t.wire
	return Lost(err)
}

func (t *Team) verdict(sum *Summary, cause error) error {
	switch {
	case sum.failed != None && t.table != nil:
		return fault.From(int(sum.failed), cause)
	case sum.failed != None:
		return t.spread(int(sum.failed), cause)
	case sum.Flags&MixedCalls != 0:
		return fault.New(fault.NotSame, "the ranks are in different collective calls; all must make the same calls in the same order")
	case sum.Flags&mixedArguments != 0:
		return errMixedArguments
	}
	return nil
}

// spread gives every rank the error of the rank that failed.
func (t *Team) spread(failed int, err error) error {
	report, broken := t.group.Bcast(context.Background(), failed, fault.Encode(t.group.Rank(), err))
	switch {
	case failed == t.group.Rank():
		return fault.From(failed, err)
	case broken != nil:
		return Lost(broken)
	}
	return fault.Decode(report)
}

// Canceled returns the error of a call whose context has ended.
func Canceled(ctx context.Context) error {
	if cause := context.Cause(ctx); cause != ctx.Err() { //nolint:errorlint // only to avoid saying it twice
		return fault.New(fault.Canceled, "%w: %w", ctx.Err(), cause)
	}
	return fault.New(fault.Canceled, "%w", ctx.Err())
}

// Lost classifies an error of the transport, which is not an I/O error.
func Lost(err error) error {
	if err == nil {
		return nil
	}
	if fault.Classify(err) == fault.Canceled {
		return fault.New(fault.Canceled, "%w", err)
	}
	return fault.New(fault.Other, "%w", err)
}
