package mpiio_test

import (
	"fmt"
	"io"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/client"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
)

func together(t *testing.T, test func(c *cluster)) {
	onLayouts(t, layouts[1:], func(c *cluster) {
		c.together = true
		test(c)
	})
}

func TestRandomHistoriesOfFilesOpenedTogether(t *testing.T) {
	together(t, func(c *cluster) {
		for seed := 5000 + *firstSeed; seed < 5000+*firstSeed+*histories/2; seed++ {
			c.t.Log("seed", seed)
			newHistory(seed, []int{4, 3, 2}[seed%3], historyLength).replay(c)
		}
	})
}

func TestOneRanksFailureFailsAnOpenTogether(t *testing.T) {
	together(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			for culprit := range r.size {
				var refusal error
				if r.id == culprit {
					refusal = mpiio.ErrQuota
				}
				_, err := mpiio.Open(client.Together(r.ctx, refusal), r.comm, r.disk.Name(r.path("a")), createMode, nil)
				r.ErrorIs(err, mpiio.ErrQuota)
			}
			r.ErrorIs(errorOf(r.tryOpen(fmt.Sprint("own", r.id), createMode, nil)), mpiio.ErrNotSame)
			r.ErrorIs(errorOf(r.tryOpen("missing", mpiio.ReadOnly, nil)), mpiio.ErrNoSuchFile)
			r.once(func() {
				r.disk.Inject(func(c faulty.Call) bool { return c.Op == faulty.Close }, faulty.Fail(syscall.ENOSPC))
			})
			r.ErrorIs(r.open("a", createMode, nil).Close(r.ctx), mpiio.ErrNoSpace)
		})
	})
}

// Each rank writes its own number over all of some scattered words, and reads them back.
func TestAtomicModeAndTheSharedPointerInSharedMemory(t *testing.T) {
	const ranks, turns = 4, 200
	c := newCluster(t, layouts[1], t.TempDir())
	c.together = true
	var seen [ranks * turns]atomic.Int32
	c.run(ranks, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{"romio_ds_write": "disable", "romio_ds_read": "disable"})
		r.view(f, 0, everyNth(2))
		r.NoError(f.SetAtomic(r.ctx, true))
		before, got := fabric.Handle(r.comm).Group().Endpoint().Counters().Messages, make([]int32, 8)
		for range turns {
			r.gives(32)(f.WriteAt(r.ctx, 0, mpiio.Slice(series(r.id, 0, 8))))
			r.gives(32)(f.ReadAt(r.ctx, 0, mpiio.Slice(got)))
			r.Equal(series(int(got[0]), 0, 8), got)
		}
		r.gives(8)(f.SeekShared(r.ctx, 8, io.SeekStart))
		for i := range turns {
			r.gives(4)(f.WriteShared(r.ctx, mpiio.Slice([]int32{int32(r.id*turns + i)})))
		}
		r.Equal(before, fabric.Handle(r.comm).Group().Endpoint().Counters().Messages, "the server was asked")
		r.gives(8)(f.SeekShared(r.ctx, 8, io.SeekStart))
		for range turns {
			r.gives(4)(f.ReadShared(r.ctx, mpiio.Slice(got[:1])))
			r.EqualValues(1, seen[got[0]].Add(1))
		}
		r.close(f)
	})
}

func TestAViewWithHints(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.NoError(f.SetViewAndHints(r.ctx, mpiio.View{Displacement: 4}, mpiio.Hints{"cb_nodes": fmt.Sprint(r.id + 1)}))
			r.Equal("1", f.Hints()["cb_nodes"])
			var bad mpiio.Hints
			if r.id == 2 {
				bad = mpiio.Hints{"cb_nodes": "two"}
			}
			r.ErrorIs(f.SetViewAndHints(r.ctx, mpiio.View{Displacement: 8}, bad), mpiio.ErrHint)
			r.EqualValues(8, f.View().Displacement)
			r.close(f)
		})
	})
}
