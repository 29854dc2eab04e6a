package mpiio_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
)

// Ranks that fill shared stages find an overlap only when they come to it.
func TestOneOverlapInAWriteOfManyStages(t *testing.T) {
	const ranks, each = 3, 4096
	everywhere(t, func(c *cluster) {
		c.run(ranks, func(r *rank) {
			for clash := 1; clash < ranks*each; clash += ranks * 170 { // rank 1's, which rank 0 writes too
				var places []int
				for at := range ranks * each {
					if at%ranks == r.id || r.id == 0 && at == clash {
						places = append(places, at)
					}
				}
				values := make([]int32, len(places))
				for i, at := range places {
					if values[i] = int32(at); at%ranks != r.id {
						values[i] = -1
					}
				}
				r.put("a", nil)
				f := r.open("a", mpiio.WriteOnly, mpiio.Hints{"cb_buffer_size": "4KiB", "cb_nodes": "3"})
				r.view(f, 0, built(chunkmap.IndexedBlock(1, places, chunkmap.Int32)))
				r.gives(int64(4 * len(values)))(f.WriteAll(r.ctx, mpiio.Slice(values)))
				r.close(f)
				r.holds("a", counting(0, ranks*each))
			}
		})
	})
}

func TestSomeRanksReadBeforeTheOthersArrive(t *testing.T) {
	const n = 8 << 10
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			r.put("a", counting(0, 2*n))
			f := r.open("a", mpiio.ReadOnly, nil)
			// Ranks 0 and 1 interleave; 2 reads one piece, and 3 one that passes the end.
			displacement, filetype, want := int64(4*r.id), everyNth(2), series(r.id, 2, n)
			if r.id >= 2 {
				first := (r.id - 2) * 3 * n / 2
				displacement, filetype, want = int64(4*first), chunkmap.Int32, series(first, 1, min(n, 2*n-first))
			}
			r.view(f, displacement, filetype)
			got := make([]int32, n)
			r.gives(int64(4 * len(want)))(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
			r.Equal(want, got[:len(want)])

			r.once(func() {
				r.disk.Inject(func(c faulty.Call) bool { return c.Op == faulty.Read && c.Extents[0].Offset == 6*n }, faulty.Fail(syscall.EIO))
			})
			r.view(f, 0, chunkmap.Int32)
			r.fails(mpiio.ErrIO)(f.ReadAtAll(r.ctx, int64(r.id*n/2), mpiio.Slice(got[:n/2])))
			r.close(f)
		})
	})
}

func TestACollectiveReadWaitsForASlowRanksWrite(t *testing.T) {
	const n = 8 << 10
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.view(f, 0, chunkmap.Int32)
			if r.id == 0 {
				time.Sleep(grace)
				r.gives(4 * n)(f.WriteAt(r.ctx, 0, mpiio.Slice(series(0, 1, n))))
			}
			got := make([]int32, n)
			r.gives(4 * n)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
			r.Equal(series(0, 1, n), got)
			r.close(f)
		})
	})
}
