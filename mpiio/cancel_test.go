package mpiio_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// waitingPolicies hold a call until all ranks are there: by reduction, and at the server.
var waitingPolicies = []string{"wait_all", "patient"}

func (r *rank) isCanceled(err error, call string) {
	r.t.Helper()
	r.ErrorIs(err, mpiio.ErrCanceled, "%s on rank %d", call, r.id)
	r.ErrorIs(err, context.Canceled, "%s on rank %d", call, r.id)
}

// eachCall tries every collective call, as a file's first and then as a later one.
func (r *rank) eachCall(policy string, try func(f *mpiio.File, call collectiveCall)) {
	for i, call := range collectiveCalls {
		f := r.open("a", createMode|mpiio.DeleteOnClose, mpiio.Hints{"collio_dispatch": policy})
		if i%2 == 0 {
			try(f, call)
		}
		r.interleave(f)
		try(f, call)
		r.gives(0)(f.Size(r.ctx))
		r.barrier()
		r.stillWorks(f)
	}
}

func TestCancelBeforeACollective(t *testing.T) {
	everywhere(t, func(c *cluster) { c.run(3, cancelBefore) })
}

func cancelBefore(r *rank) {
	for _, policy := range waitingPolicies {
		r.eachCall(policy, func(f *mpiio.File, call collectiveCall) {
			err := call.call([]context.Context{r.ctx, ended(), context.Background()}[r.id], f)
			r.isCanceled(err, call.name)
			r.Equal(1, detailsOf(err).Rank)
		})
	}
}

func TestCancelWhileWaitingForOtherRanks(t *testing.T) {
	everywhere(t, func(c *cluster) { c.run(3, cancelWhileWaiting) })
}

func cancelWhileWaiting(r *rank) {
	for _, policy := range waitingPolicies {
		r.eachCall(policy, func(f *mpiio.File, call collectiveCall) {
			ctx, cancel := context.WithCancel(r.ctx)
			defer cancel()
			// Rank 2 makes the call only after rank 1 has given it up.
			switch r.id {
			case 1:
				time.AfterFunc(500*time.Microsecond, cancel)
			case 2:
				r.NoError(errorOf(transport.Recv(r.ctx, r.comm, 1, 0, []byte{})))
			}
			r.isCanceled(call.call(ctx, f), call.name)
			if r.id == 1 {
				r.NoError(transport.Send(r.ctx, r.comm, 2, 0, []byte{}))
			}
		})
	}
}

func TestCancelWhileStorageHangs(t *testing.T) {
	everywhere(t, func(c *cluster) {
		var cancelAll atomic.Pointer[context.CancelFunc]
		c.disk.Inject(faulty.Every(), func(ctx context.Context, call faulty.Call) error {
			cancel := cancelAll.Load()
			if cancel == nil {
				return nil
			}
			(*cancel)()
			return faulty.Block(nil)(ctx, call)
		})
		var ctx context.Context
		c.run(3, func(r *rank) {
			for i, policy := range []string{"wait_all", "patient", "wait_all"} {
				f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": policy})
				r.interleave(f)
				r.NoError(f.SetAtomic(r.ctx, i == 2))
				for _, call := range collectiveCalls {
					if call.storage {
						r.once(func() {
							var cancel context.CancelFunc
							ctx, cancel = context.WithCancel(r.ctx)
							cancelAll.Store(&cancel)
						})
						r.isCanceled(call.call(ctx, f), call.name)
					}
				}
				r.once(func() { cancelAll.Store(nil) })
				r.stillWorks(f)
			}
		})
	})
}

func TestOneRankCancelsALongTransfer(t *testing.T) {
	const stages = 200
	everywhere(t, func(c *cluster) {
		for _, call := range []method2{(*mpiio.File).WriteAtAll, (*mpiio.File).ReadAtAll} {
			for canceller := range 2 { // the aggregator, and a rank that only waits for it
				ctx, cancel := context.WithCancel(context.Background())
				c.disk.Reset()
				c.disk.Inject(faulty.From(2, faulty.Read, faulty.Write), func(context.Context, faulty.Call) error {
					cancel()
					// Ever slower, so that the canceller is in time however long it waits for a core.
					time.Sleep(time.Duration(c.disk.Count(faulty.Read, faulty.Write)) * time.Millisecond)
					return nil
				})
				c.run(2, func(r *rank) {
					r.put("a", counting(0, 16*stages))
					f := r.open("a", mpiio.ReadWrite, mpiio.Hints{"cb_nodes": "1", "cb_buffer_size": "64", "cb_block_size": "64"})
					r.interleave(f)
					values := r.dealt(0, 8*stages)
					err := errorOf(call(f, map[bool]context.Context{true: ctx, false: r.ctx}[r.id == canceller], 0, mpiio.Slice(values)))
					clear(values) // the race detector objects if the buffer is still in use
					r.isCanceled(err, "the transfer")
					r.Less(r.disk.Count(faulty.Read, faulty.Write), stages)
					r.stillWorks(f)
				})
			}
		}
	})
}

func TestCancelAnIndependentCall(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			for _, form := range accessForms {
				if !form.collective {
					r.isCanceled(errorOf(form.do(ended(), f, 0, mpiio.Slice([]int32{1}))), form.name)
				}
			}
			r.gives(0)(f.SharedPosition(r.ctx))
			r.NoError(f.Close(ended()), "Close goes on regardless")
			r.holds("a", nil)
		})
	})
}

func TestCancelWhileWaitingForALock(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		locked, givenUp := make(chan struct{}), make(chan struct{})
		c.disk.Inject(faulty.Nth(1, faulty.Write), func(ctx context.Context, call faulty.Call) error {
			close(locked)
			return faulty.Block(givenUp)(ctx, call)
		})
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.NoError(f.SetAtomic(r.ctx, true))
			if r.id == 0 {
				r.gives(4)(f.Write(r.ctx, inner))
			} else {
				r.await(locked)
				ctx, cancel := context.WithTimeout(r.ctx, grace/4)
				defer cancel()
				r.fails(context.DeadlineExceeded)(f.Write(ctx, inner))
				close(givenUp)
			}
			r.interleave(f)
			r.stillWorks(f)
		})
	})
}

func TestCancelWhileOpening(t *testing.T) {
	everywhere(t, func(c *cluster) {
		ctx, cancel := context.WithCancel(context.Background())
		givenUp := make(chan struct{})
		c.disk.Inject(faulty.Nth(1, faulty.Open), func(ctx context.Context, call faulty.Call) error {
			cancel()
			return faulty.Block(givenUp)(ctx, call)
		})
		c.run(3, func(r *rank) {
			_, err := mpiio.Open(ctx, r.comm, r.disk.Name(r.path("a")), createMode, nil)
			r.isCanceled(err, "Open")
			r.once(func() { close(givenUp) })
		})
	})
}

// fading is a context that ends just after it is first found alive.
type fading struct {
	context.Context
	end context.CancelFunc
}

func (f fading) Err() error {
	defer f.end()
	return f.Context.Err()
}

// The server closes a file when as many ranks have left as have come.
func TestARankThatGivesUpOpeningDoesNotCloseTheFileForOthers(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		givenUp := make(chan struct{})
		c.disk.Inject(faulty.Nth(1, faulty.Open), faulty.Block(givenUp))
		c.run(2, func(r *rank) {
			if r.id == 1 {
				ctx, cancel := context.WithCancel(r.ctx)
				defer cancel()
				_, err := mpiio.Open(fading{ctx, cancel}, r.comm, r.disk.Name(r.path("a")), createMode, nil)
				r.isCanceled(err, "Open")
				close(givenUp)
				return
			}
			r.await(givenUp)
			f := r.open("a", createMode, nil)
			r.isCanceled(f.Sync(r.ctx), "Sync")
			time.Sleep(grace)
			r.gives(4)(f.WriteAt(r.ctx, 0, inner))
			r.gives(0)(f.ReadShared(r.ctx, mpiio.Slice([]byte{}))) // asks the server
			r.Error(f.Close(r.ctx))
		})
	})
}
