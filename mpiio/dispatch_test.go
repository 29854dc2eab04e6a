package mpiio_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

var policyNames atomic.Int64

// dispatchBy registers p, and returns the hints that choose it.
func dispatchBy(t *testing.T, p mpiio.Policy) mpiio.Hints {
	name := fmt.Sprint("test", policyNames.Add(1))
	require.NoError(t, mpiio.RegisterPolicy(name, p))
	return mpiio.Hints{"collio_dispatch": name}
}

// inOrder has the ranks do something one after another.
func (r *rank) inOrder(ranks []int, do func()) {
	i := slices.Index(ranks, r.id)
	if i > 0 {
		r.NoError(errorOf(transport.Recv(r.ctx, r.comm, ranks[i-1], 0, []byte{})))
	}
	do()
	if i+1 < len(ranks) {
		r.NoError(transport.Send(r.ctx, r.comm, ranks[i+1], 0, []byte{}))
	}
}

func TestEagerSendsFifteenRanksOnTheirWay(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for _, straggler := range []int{0, 9} {
			c.run(16, func(r *rank) {
				f, got := r.open(fmt.Sprint(straggler), createMode, mpiio.Hints{"collio_dispatch": "eager", "collio_eager_wait": "1ms"}), make([]int32, 64)
				r.interleave(f)
				if r.id == straggler {
					r.barrier()
				}
				r.gives(256)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 64))))
				r.gives(256)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
				r.Equal(r.dealt(0, 64), got)
				if r.id != straggler {
					r.barrier()
				}
				r.close(f)
				r.holds(fmt.Sprint(straggler), counting(0, 16*64))
			})
		}
	})
}

func TestByDefaultAllWaitForTheStraggler(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.Equal("wait_all", f.Hints()["collio_dispatch"])
			if r.id == 2 {
				time.Sleep(2 * grace)
				r.Zero(r.disk.Count(faulty.Write))
			}
			r.gives(4)(f.WriteAtAll(r.ctx, 4*int64(r.id), mpiio.Slice(r.dealt(0, 1))))
			r.close(f)
		})
	})
}

func TestWaitingForAllIsAReduction(t *testing.T) {
	const ranks = 32
	newCluster(t, layouts[len(layouts)-1], t.TempDir()).run(ranks, func(r *rank) {
		f, endpoint := r.open("a", createMode, nil), fabric.Handle(r.comm).Group().Endpoint()
		r.NoError(f.Sync(r.ctx))
		before := endpoint.Counters().Messages
		r.gives(4)(f.WriteAtAll(r.ctx, 4*int64(r.id), mpiio.Slice(r.dealt(0, 1))))
		after := endpoint.Counters().Messages
		r.Less(after-before, int64(ranks-1), "no rank answers every other")
		r.close(f)
	})
}

func TestPolicySeesWhatIsPending(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.disk.SetTraits(func(t *storage.Traits) { t.Tape = true })
		var last atomic.Pointer[mpiio.Pending]
		hints := dispatchBy(c.t, func(p mpiio.Pending) float64 {
			if len(p.Ranks) < 3 || p.Waited < 2*time.Millisecond {
				return 0.99
			}
			last.Store(&p)
			return 1
		})
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, hints)
			r.interleave(f)
			if r.id == 1 {
				r.barrier()
			}
			r.gives(40)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 10))))
			if r.id != 1 {
				r.barrier()
			}
			r.close(f)
			r.holds("a", counting(0, 40))
		})
		got := *last.Load()
		require.Equal(c.t, mpiio.Pending{Waited: got.Waited, Ranks: []int{0, 2, 3}, Outstanding: 4, Size: 4, Bytes: 120, Runs: 30, Write: true, Tape: true}, got)
	})
}

func TestPolicyThatPanicsFailsTheCall(t *testing.T) {
	hints := dispatchBy(t, func(mpiio.Pending) float64 { panic("out of ideas") })
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, hints)
			r.inOrder([]int{0, 1}, func() { r.ErrorContains(errorOf(f.WriteAll(r.ctx, inner)), "out of ideas") })
			r.close(f)
		})
	})
}

func TestPolicyNames(t *testing.T) {
	now := func(mpiio.Pending) float64 { return 1 }
	for _, name := range []string{"eager", "WAIT_ALL", "at_once", "", "two words"} {
		require.ErrorIs(t, mpiio.RegisterPolicy(name, now), mpiio.ErrArgument, name)
	}
	require.ErrorIs(t, mpiio.RegisterPolicy("none", nil), mpiio.ErrArgument)
	onGoroutines(t).run(2, func(r *rank) {
		_, err := r.tryOpen("a", createMode, mpiio.Hints{"collio_dispatch": "lazy"})
		r.ErrorIs(err, mpiio.ErrHint)
		r.ErrorContains(err, "eager")
		r.NoFileExists(r.path("a"))
	})
}

func TestHighestRankWinsAnOverlap(t *testing.T) {
	// Rank r writes every (r+1)-th int32 of the first 60.
	want := make([]int32, 60)
	for rank := range 4 {
		for i := 0; i < len(want); i += rank + 1 {
			want[i] = int32(100 + rank)
		}
	}
	everywhere(t, func(c *cluster) {
		// The lowest rank's own write is the slowest.
		c.disk.Inject(func(c faulty.Call) bool { return c.Op == faulty.Write && c.Bytes == 240 }, faulty.Delay(grace/10))
		c.run(4, func(r *rank) {
			check := func(hints mpiio.Hints, arrival []int) {
				r.put("a", nil)
				f := r.open("a", mpiio.WriteOnly, hints)
				r.view(f, 0, everyNth(r.id+1))
				write := func() { r.NoError(errorOf(f.WriteAll(r.ctx, mpiio.Slice(series(100+r.id, 0, 60/(r.id+1)))))) }
				if arrival == nil {
					write()
				} else {
					r.inOrder(arrival, write)
				}
				r.close(f)
				r.holds("a", native(want...))
			}
			for _, hints := range []mpiio.Hints{{}, {"cb_nodes": "3", "cb_block_size": "8"}, {"romio_cb_write": "disable"}, {"collio_order": "rank"}} {
				check(hints, nil)
				hints["collio_dispatch"] = "pairs"
				check(hints, nil)
			}
			for _, arrival := range [][]int{{0, 1, 2, 3}, {3, 2, 1, 0}, {2, 0, 3, 1}} {
				check(mpiio.Hints{"collio_dispatch": "at_once", "cb_buffer_size": "100"}, arrival)
			}
		})
	})
}

func TestRequestsAreCoalescedAndOrdered(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for order, want := range map[string][]storage.Extent{
			"file": {{Offset: 0, Length: 128}, {Offset: 128, Length: 128}},
			"rank": {{Offset: 192, Length: 64}, {Offset: 128, Length: 64}, {Offset: 64, Length: 64}, {Offset: 0, Length: 64}},
		} {
			c.disk.Reset()
			c.run(4, func(r *rank) {
				f := r.open(order, createMode, mpiio.Hints{
					"collio_order": order, "romio_cb_write": "enable", "cb_nodes": "1", "cb_buffer_size": "128", "cb_block_size": "64",
				})
				r.gives(64)(f.WriteAtAll(r.ctx, int64(64*(3-r.id)), mpiio.Slice(series(16*(3-r.id), 1, 16))))
				r.close(f)
				r.holds(order, counting(0, 64))
			})
			var got []storage.Extent
			for _, call := range c.disk.Calls(faulty.Write) {
				got = append(got, call.Extents...)
			}
			if order == "file" { // two stages may be with the driver at once
				require.ElementsMatch(c.t, want, got)
			} else {
				require.Equal(c.t, want, got)
			}
		}
	})
}

func TestRanksThatWentAheadHearOfALaterFailure(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		for _, syncs := range []bool{true, false} {
			c.disk.Inject(faulty.Nth(2, faulty.Write), faulty.Fail(syscall.EDQUOT))
			c.run(3, func(r *rank) {
				f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": "at_once"})
				r.inOrder([]int{0, 1, 2}, func() {
					err := errorOf(f.WriteAtAll(r.ctx, 4*int64(r.id), inner))
					r.ErrorIs(err, []error{nil, mpiio.ErrQuota, mpiio.ErrQuota}[r.id])
				})
				var err error
				if syncs {
					err = f.Sync(r.ctx)
					r.close(f)
				} else {
					err = f.Close(r.ctx)
				}
				r.ErrorIs(err, mpiio.ErrQuota)
				r.Equal(1, detailsOf(err).Rank)
			})
		}
	})
}

func TestDifferentCallsUnderAPolicy(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": "patient"})
			r.fails(mpiio.ErrNotSame)([]method2{(*mpiio.File).ReadAtAll, (*mpiio.File).WriteAtAll}[r.id](f, r.ctx, 0, mpiio.Slice([]int32{0})))

			// A write that one rank leaves out shows at the next call that waits
			// for all, and is not taken for a part of the write after it.
			r.NoError(f.SetHints(r.ctx, mpiio.Hints{"collio_dispatch": "at_once"}))
			if r.id == 1 {
				r.gives(4)(f.WriteAtAll(r.ctx, 0, mpiio.Slice([]int32{-1})))
			}
			r.ErrorIs(f.Sync(r.ctx), mpiio.ErrNotSame)
			r.gives(4)(f.WriteAtAll(r.ctx, 4*int64(r.id), mpiio.Slice(r.dealt(5, 1))))
			r.close(f)
			r.holds("a", counting(5, 2))
		})
	})
}

func TestRankMayRunManyCallsAhead(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": "at_once"})
			r.interleave(f)
			r.inOrder([]int{2, 0, 1}, func() {
				for i := range 20 {
					r.gives(8)(f.WriteAll(context.Background(), mpiio.Slice(r.dealt(6*i, 2))))
				}
			})
			r.close(f)
			r.holds("a", counting(0, 120))
		})
	})
}
