// Package team lets the ranks of one file meet: each brings a Tally and
// perhaps an error, and all leave with the combined tally and the same error.
// Every collective call is a short series of meetings, which is why a failure
// on one rank never leaves the others waiting.
//
// Goroutine ranks meet at a table in the heap. Processes meet in their host's
// shared memory, and one leader for each host carries the result through a
// reduction. Without shared memory every process is its own leader.
package team

import (
	"context"
	"fmt"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
)

// Team is one rank's side of a series of meetings. It is not safe for
// concurrent use.
type Team struct {
	group   *fabric.Group
	table   *table        // goroutine ranks, and a rank on its own
	room    *room         // processes that share memory with another
	leaders *fabric.Group // on a leader, unless it is the only one
	nodes   [][]int
	behind  bool   // this rank left a meeting that may not be over
	meeting uint32 // the table's last meeting that this rank came to
	wire    Tally
}

// Errand is work for the last rank to arrive, done before anyone leaves and
// only if the meeting is sound. It may change the sum. It runs only where
// [Team.RunsErrands] says so.
type Errand func(sum *Tally) error

// Form makes a team of g's ranks. It fails on all if it is given an error on
// any, or if same differs. Processes wait for each other, and use shared memory
// if all allow it and it is to be had. A goroutine rank waits only if it fails:
// the others find the team broken at their first meeting.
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
	sum.Same, t.nodes = same, Hosts(g)
	if ok, err := t.openRoom(allowShared); err != nil {
		return nil, err
	} else if !ok {
		sum.Flags = noRoom
	}
	if err := t.byMessages(&sum, err); err != nil {
		t.closeRoom()
		return nil, fmt.Errorf("%s: %w", notAlike, err)
	}
	if sum.Flags&noRoom != 0 {
		t.closeRoom()
		t.nodes, t.leaders = nil, g
	} else {
		t.findLeaders()
	}
	return t, nil
}

const notAlike = "the file is not open on all ranks alike"

var errMixedArguments = fault.New(fault.NotSame, "the ranks passed different values for an argument that must be the same on all")

// Broken reports whether no meeting can be held any more.
func (t *Team) Broken() bool { return t.table != nil && t.table.broken.Load() != nil }

// Disband is the last meeting. Processes hold it by messages, so that shared
// memory is free only once no rank reads it.
func (t *Team) Disband(err error) error {
	if t.table != nil {
		return t.leaveTable(err)
	}
	sum := Blank(0)
	err = t.byMessages(&sum, err)
	t.closeRoom()
	return err
}

// Shared returns one object to all the ranks of a team that [Team.Lends]. Each
// calls it at the same point.
func Shared[T any](t *Team, create func() *T) *T {
	g := t.group
	if g.Size() == 1 {
		return create()
	}
	return g.Endpoint().Shared(g.Derive().ID(), g.Size(), func() any { return create() }).(*T)
}

// Group returns the team's ranks.
func (t *Team) Group() *fabric.Group { return t.group }

// Lends reports whether the ranks share one address space.
func (t *Team) Lends() bool { return t.table != nil }

// Nodes returns the sets of processes that share memory, or nil if none do.
func (t *Team) Nodes() [][]int { return t.nodes }

// RunsErrands reports whether all ranks meet in one memory.
func (t *Team) RunsErrands() bool { return t.table != nil || len(t.nodes) == 1 }

// CanLeave reports whether the next CheckIn returns as soon as its context is
// cancelled. If not, the caller has to wait on another goroutine, with Gather.
func (t *Team) CanLeave() bool { return t.table != nil && !t.behind }

// Failing reports whether the coming meeting is known to be bound to fail.
func (t *Team) Failing() bool {
	return t.table != nil && t.table.failing.Load() || t.group.Endpoint().Context().Err() != nil
}

// CheckIn is the meeting that opens a call. See [Team.CanLeave].
func (t *Team) CheckIn(ctx context.Context, tally *Tally, err error, last Errand) error {
	return t.meet(ctx, tally, err, last, true)
}

// Meet is a meeting inside a call. A cancelled context fails it, but the rank
// stays to the end, because others may be using its buffers.
func (t *Team) Meet(ctx context.Context, tally *Tally, err error) error {
	return t.meet(ctx, tally, err, nil, false)
}

// Agree is a meeting about nothing but errors.
func (t *Team) Agree(ctx context.Context, err error) error {
	tally := Blank(0)
	return t.Meet(ctx, &tally, err)
}

// Gather waits until every rank has come to its next meeting, without holding
// it. Until Gather returns the rank has promised nothing, so whoever it works
// for is free to give up. An error is that of the meeting, which is then over.
func (t *Team) Gather() error {
	tally := Blank(0)
	tally.Flags = tentative
	cause, broken := t.once(context.Background(), &tally, nil, nil, false)
	if broken != nil || tally.failed == None {
		return broken
	}
	return t.verdict(&tally, cause)
}

func (t *Team) meet(ctx context.Context, tally *Tally, err error, last Errand, mayLeave bool) error {
	if err == nil && ctx.Err() != nil {
		err = Canceled(ctx)
	}
	if err != nil {
		tally.failed = int64(t.group.Rank())
	}
	for brought := *tally; ; *tally = brought {
		cause, broken := t.once(ctx, tally, err, last, mayLeave)
		if broken != nil {
			return broken
		}
		if tally.Flags&tentative == 0 || tally.failed != None {
			return t.verdict(tally, cause)
		}
	}
}

// once holds one meeting. It returns the cause of a failure if this rank knows
// it, and apart from that the error of the meeting itself.
func (t *Team) once(ctx context.Context, tally *Tally, err error, last Errand, mayLeave bool) (cause, broken error) {
	switch {
	case t.table != nil:
		return t.atTable(ctx, tally, err, last, mayLeave)
	case t.room != nil:
		if t.room.lost == nil {
			cause, t.room.lost = t.inRoom(tally, err, last)
		}
		return cause, t.room.lost
	default:
		return err, t.reduce(t.leaders, tally)
	}
}

func (t *Team) byMessages(tally *Tally, err error) error {
	if err != nil {
		tally.failed = int64(t.group.Rank())
	}
	if broken := t.reduce(t.group, tally); broken != nil {
		return broken
	}
	if tally.failed != None {
		return t.spread(int(tally.failed), err)
	}
	return t.verdict(tally, nil)
}

func (t *Team) reduce(g *fabric.Group, tally *Tally) error {
	t.wire = *tally // keeps the caller's tally off the heap
	err := g.Allreduce(context.Background(), t.wire.bytes(), addEncoded)
	*tally = t.wire
	return Lost(err)
}

func (t *Team) verdict(sum *Tally, cause error) error {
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
