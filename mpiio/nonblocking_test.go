package mpiio_test

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
)

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// awaitSize watches a file grow, by no call of this library.
func (r *rank) awaitSize(file string, size int64) {
	for built(os.Stat(r.path(file))).Size() < size {
		r.NoError(r.ctx.Err())
		time.Sleep(200 * time.Microsecond)
	}
}

func TestStartedCallsReturnAtOnceAndProgressAlone(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for _, form := range accessForms {
			if !form.write || form.synchronism == blocks {
				continue
			}
			release := make(chan struct{})
			c.disk.Inject(faulty.Every(faulty.Write), faulty.Block(release))
			c.run(3, func(r *rank) {
				f, end := r.open(form.name, createMode, nil), int64(1200)
				if form.positioning != atSharedPointer {
					r.interleave(f)
				}
				wait := form.call(f, r.ctx, 0, mpiio.Slice(r.dealt(0, 100)))
				r.once(func() { close(release) })
				r.awaitSize(form.name, end)
				r.gives(400)(wait())
				r.close(f)
			})
		}
	})
}

func TestWaitAfterComputingHasNothingLeftToDo(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"cb_buffer_size": "4096"})
			r.interleave(f)
			request := f.StartWriteAll(r.ctx, mpiio.Slice(r.dealt(0, 5000)))
			r.await(request.Done())
			r.holds("a", counting(0, 15000))
			r.gives(20000)(request.Wait(ended())) // a wait that is given no time at all
			r.gives(20000)(request.Wait(r.ctx))
			r.close(f)
		})
	})
}

func TestStartingACollectiveWaitsForNobody(t *testing.T) {
	everywhere(t, func(c *cluster) {
		started := make(chan struct{})
		c.run(3, func(r *rank) {
			if r.id > 0 {
				r.await(started)
			}
			f := r.open("a", createMode, nil)
			var requests []*mpiio.Request
			for i := range 10 {
				requests = append(requests, f.StartWriteAll(r.ctx, mpiio.Slice([]int32{int32(i)})))
				r.gives(4 * int64(i+1))(f.Position())
			}
			if r.id == 0 {
				r.fails(mpiio.ErrCanceled)(requests[0].Wait(ended())) // which gives up only the wait
				r.gives(4)(f.WriteAt(r.ctx, 40, mpiio.Slice([]int32{10})))
				close(started)
			}
			for i := range requests {
				r.gives(4)(requests[len(requests)-1-i].Wait(r.ctx))
			}
			r.close(f)
			r.holds("a", counting(0, 11))
		})
	})
}

func TestCollectivesOnDifferentFilesInDifferentOrders(t *testing.T) {
	const files = 3
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			var open []*mpiio.File
			for i, policy := range [files]string{"wait_all", "wait_all", "patient"} {
				open = append(open, r.open(fmt.Sprint(i), createMode, mpiio.Hints{"cb_buffer_size": "256", "cb_nodes": "2", "collio_dispatch": policy}))
				r.interleave(open[i])
			}
			var requests []*mpiio.Request
			for k := range 2*files - 1 {
				i := (k + r.id) % files
				requests = append(requests, open[i].StartWriteAll(r.ctx, mpiio.Slice(r.dealt(i+k/files*600, 200))))
			}
			last := (files - 1 + r.id) % files
			r.gives(800)(open[last].WriteAll(r.ctx, mpiio.Slice(r.dealt(last+600, 200))))
			for _, request := range requests {
				r.gives(800)(request.Wait(r.ctx))
			}
			for i, f := range open {
				r.close(f)
				r.holds(fmt.Sprint(i), counting(i, 1200))
			}
		})
	})
}

func TestCloseWaitsForOutstandingCalls(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.disk.Inject(faulty.Every(faulty.Write), faulty.Delay(grace/4))
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.interleave(f)
			requests := []*mpiio.Request{f.StartWrite(r.ctx, mpiio.Slice(r.dealt(0, 5))), f.StartWriteAll(r.ctx, mpiio.Slice(r.dealt(10, 5)))}
			r.close(f)
			for _, request := range requests {
				r.gives(20)(request.Wait(ended()))
			}
			r.holds("a", counting(0, 20))
		})
	})
}

func TestRulesOfSplitCollectives(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.view(f, 0, chunkmap.Int32)
			r.fails(mpiio.ErrRequest)(f.WriteAllEnd(r.ctx))
			r.NoError(f.WriteOrderedBegin(r.ctx, mpiio.Slice(r.dealt(0, 1))))
			r.ErrorIs(f.WriteAllBegin(r.ctx, mpiio.Slice(series(9, 0, 9))), mpiio.ErrRequest)
			r.fails(mpiio.ErrRequest)(f.WriteAllEnd(r.ctx))
			r.fails(mpiio.ErrRequest)(f.ReadOrderedEnd(r.ctx))
			r.gives(4)(f.WriteOrderedEnd(r.ctx))
			r.fails(mpiio.ErrRequest)(f.WriteOrderedEnd(r.ctx))
			r.gives(0)(f.Position())
			r.close(f)
			r.holds("a", counting(0, 2))
		})
	})
}
