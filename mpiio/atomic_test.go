package mpiio_test

import (
	"context"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
)

// recorder keeps the calls of all ranks, with the instants between which each ran.
type recorder struct {
	clock      atomic.Int64
	mu         sync.Mutex
	operations []porcupine.Operation
}

// begin notes the start of a call, and returns the function that notes its end.
func (h *recorder) begin(input any) func(output any) {
	start := h.clock.Add(1)
	return func(output any) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.operations = append(h.operations, porcupine.Operation{Input: input, Call: start, Output: output, Return: h.clock.Add(1)})
	}
}

const cellCount = 8

type (
	// cells is the file: the int32s of a view, and how many of them it has.
	cells struct {
		values [cellCount]int32
		size   int
	}
	// cellAccess writes value to some cells, or reads them if value is 0, or asks for the size if there are none.
	cellAccess struct {
		from, to int
		value    int32
	}
)

var cellModel = porcupine.Model{
	Init: func() any { return cells{} },
	Step: func(state, input, output any) (bool, any) {
		file, a := state.(cells), input.(cellAccess)
		switch {
		case a.from == a.to:
			return output == int64(max(8*file.size-4, 0)), file
		case a.value == 0:
			return slices.Equal(output.([]int32), file.values[min(a.from, file.size):min(a.to, file.size)]), file
		}
		copy(file.values[a.from:], series(int(a.value), 0, a.to-a.from))
		file.size = max(file.size, a.to)
		return true, file
	},
}

// inPieces makes an access to many cells take several storage calls.
var inPieces = mpiio.Hints{"ind_rd_buffer_size": "16", "ind_wr_buffer_size": "16", "cb_buffer_size": "16", "cb_block_size": "8"}

// access starts a, and returns the function that waits for it and records it.
func (h *recorder) access(r *rank, f *mpiio.File, form accessForm, a cellAccess) func() {
	values, end := series(int(a.value), 0, a.to-a.from), h.begin(a)
	wait := form.call(f, r.ctx, int64(a.from), mpiio.Slice(values))
	return func() {
		n, err := wait()
		r.NoError(err)
		end(values[:n/4])
	}
}

func formNamed(name string) accessForm {
	return accessForms[slices.IndexFunc(accessForms, func(a accessForm) bool { return a.name == name })]
}

func TestAtomicModeIsLinearizable(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.disk.Inject(faulty.Every(faulty.Read, faulty.Write), func(context.Context, faulty.Call) error {
			runtime.Gosched()
			return nil
		})
		for seed, hints := range []mpiio.Hints{
			nil, {"collective_buffering": "true"}, {"collective_buffering": "false"}, {"collio_dispatch": "at_once"}, {"romio_ds_write": "disable"},
		} {
			var h recorder
			c.run(3, func(r *rank) {
				f := r.open("a", createMode|mpiio.DeleteOnClose, inPieces)
				r.NoError(f.SetHints(r.ctx, hints))
				r.view(f, 0, everyNth(2))
				r.NoError(f.SetAtomic(r.ctx, true))
				own, common := rand.New(rand.NewPCG(uint64(seed), uint64(r.id))), rand.New(rand.NewPCG(uint64(seed), 99))
				start := func(names ...string) func() {
					form, from := formNamed(names[common.IntN(len(names))]), own.IntN(cellCount/2)
					a := cellAccess{from: from, to: from + 1 + own.IntN(cellCount-from)}
					if form.write {
						a.value = 1 + own.Int32N(1<<30)
					}
					return h.access(r, f, form, a)
				}
				for range 10 {
					endCollective, endStarted := start("StartReadAtAll", "StartWriteAtAll"), start("StartReadAt", "StartWriteAt")
					start("ReadAt", "WriteAt")()
					end := h.begin(cellAccess{})
					end(built(f.Size(r.ctx)))
					endStarted()
					start("ReadAt")()
					endCollective()
				}
				r.close(f)
			})
			require.True(c.t, porcupine.CheckOperations(cellModel, h.operations), "with hints %v", hints)
		}
	})
}

// A read arrives between the two halves of a write. Outside atomic mode the
// check must fail, or it would prove nothing.
func TestOnlyAtomicModeHidesHalfAWrite(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		for _, on := range []bool{false, true} {
			halfway, read := make(chan struct{}), make(chan struct{})
			patience := map[bool]time.Duration{false: hangDeadline, true: grace}[on]
			c.disk.Inject(faulty.Nth(2, faulty.Write), func(context.Context, faulty.Call) error {
				close(halfway)
				select {
				case <-read:
				case <-time.After(patience):
				}
				return nil
			})
			var h recorder
			c.run(2, func(r *rank) {
				f := r.open("a", createMode|mpiio.DeleteOnClose, inPieces)
				r.view(f, 0, everyNth(2))
				r.NoError(f.SetAtomic(r.ctx, on))
				if r.id == 0 {
					h.access(r, f, formNamed("WriteAt"), cellAccess{0, 4, 7})()
				} else {
					r.await(halfway)
					h.access(r, f, formNamed("ReadAt"), cellAccess{0, 4, 0})()
					close(read)
				}
				r.close(f)
			})
			require.Equal(c.t, on, porcupine.CheckOperations(cellModel, h.operations))
		}
	})
}

func TestAtomicAccessesToOtherBytesDoNotWait(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		writing, done := make(chan struct{}), make(chan struct{})
		c.disk.Inject(faulty.Nth(1, faulty.Write), func(ctx context.Context, call faulty.Call) error {
			close(writing)
			return faulty.Block(done)(ctx, call)
		})
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.NoError(f.SetAtomic(r.ctx, true))
			if r.id == 1 {
				r.await(writing)
				r.Len(built(os.ReadDir(r.dir)), 1, "no lock file or side file")
			}
			r.gives(4)(f.WriteShared(r.ctx, mpiio.Slice(r.dealt(0, 1))))
			if r.id == 1 {
				close(done)
			}
			r.close(f)
			r.holds("a", counting(0, 2))
		})
	})
}

// counterModel is a file pointer: a call finds it, and adds its input.
var counterModel = porcupine.Model{
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) { return output == state, state.(int64) + input.(int64) },
}

// pointerHistory has ranks read a file that counts up, so that the data says
// where the pointer was.
func pointerHistory(c *cluster, position func(*mpiio.File, context.Context) (int64, error), forms ...string) []porcupine.Operation {
	var h recorder
	c.run(4, func(r *rank) {
		r.put("a", counting(0, 1000))
		f, random := r.open("a", mpiio.ReadOnly, nil), rand.New(rand.NewPCG(1, uint64(r.id)))
		r.view(f, 0, chunkmap.Int32)
		for range 40 {
			got := make([]int32, random.IntN(4))
			end := h.begin(int64(len(got)))
			if len(got) == 0 {
				end(built(position(f, r.ctx)))
				continue
			}
			r.gives(4 * int64(len(got)))(formNamed(forms[random.IntN(len(forms))]).do(r.ctx, f, 0, mpiio.Slice(got)))
			end(int64(got[0]))
		}
		r.close(f)
	})
	return h.operations
}

func TestSharedPointerIsLinearizable(t *testing.T) {
	everywhere(t, func(c *cluster) {
		shared := pointerHistory(c, (*mpiio.File).SharedPosition, "ReadShared", "StartReadShared")
		require.True(c.t, porcupine.CheckOperations(counterModel, shared))

		own := pointerHistory(c, func(f *mpiio.File, _ context.Context) (int64, error) { return f.Position() }, "Read", "StartRead")
		require.False(c.t, porcupine.CheckOperations(counterModel, own), "individual pointers must fail the check")
	})
}

func TestSharedWritesLoseNoRecord(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.view(f, 0, everyNth(2))
			for _, record := range r.dealt(0, 25) {
				r.gives(12)(f.WriteShared(r.ctx, mpiio.Slice(series(int(record), 0, 3))))
			}
			r.NoError(f.Sync(r.ctx))
			got, next := make([]int32, 301), series(0, 1, 4)
			r.gives(1200)(f.ReadAt(r.ctx, 0, mpiio.Slice(got)))
			for record := range slices.Chunk(got[:300], 3) {
				writer := record[0] % 4
				r.Equal(series(int(next[writer]), 0, 3), record)
				next[writer] += 4
			}
			r.close(f)
		})
	})
}
