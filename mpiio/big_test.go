//go:build big

package mpiio_test

import (
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

// huge is shared by the tests, because touching fresh memory is most of their time.
var huge = sync.OnceValue(func() []int32 { return make([]int32, 1<<30+3) })

// moveHuge writes values in one call, and reads them back in one.
func moveHuge(r *rank, f *mpiio.File, values []int32, size int64, write, read method2) {
	for i := range values {
		values[i] = int32(1 + r.id + 2*i)
	}
	r.gives(4 * int64(len(values)))(write(f, r.ctx, 0, mpiio.Slice(values)))
	r.barrier()
	r.gives(size)(f.Size(r.ctx))
	clear(values)
	r.gives(4 * int64(len(values)))(read(f, r.ctx, 0, mpiio.Slice(values)))
	for i, value := range values {
		if value != int32(1+r.id+2*i) {
			r.FailNow("wrong data", "int32 %d of rank %d is %d", i, r.id, value)
		}
	}
}

// Linux moves at most 2,147,479,552 bytes in one system call.
func TestOneCallPast31And32Bits(t *testing.T) {
	for _, n := range []int{1<<29 + 3, 1<<30 + 3} {
		onGoroutines(t).run(1, func(r *rank) {
			f := r.open("a", createMode|mpiio.DeleteOnClose, nil)
			moveHuge(r, f, huge()[:n], 4*int64(n), (*mpiio.File).WriteAt, (*mpiio.File).ReadAt)
			r.close(f)
		})
	}
}

// Rank 0 has rows of 1,024 int32s, and rank 1 the one int32 after each.
func TestOneCollectiveCallPast32Bits(t *testing.T) {
	const row, rows = 1 << 10, 1 << 20
	for _, l := range []layout{layouts[0], layouts[3]} {
		newCluster(t, l, t.TempDir()).run(2, func(r *rank) {
			values, own := huge(), built(chunkmap.Contiguous(row, chunkmap.Int32))
			if r.id == 1 {
				values, own = make([]int32, rows), chunkmap.Int32
			}
			f := r.open("a", createMode|mpiio.DeleteOnClose, mpiio.Hints{"cb_buffer_size": "1MiB", "romio_cb_read": "enable"})
			r.view(f, int64(4*row*r.id), built(chunkmap.Resized(own, 0, 4*(row+1))))
			moveHuge(r, f, values, 4*int64(len(huge())+rows), (*mpiio.File).WriteAtAll, (*mpiio.File).ReadAtAll)
			r.close(f)
		})
	}
}

func TestGibibyteIsWrittenBehindComputation(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode|mpiio.DeleteOnClose, nil)
		r.view(f, int64(r.id)<<29, chunkmap.Int32)
		request := f.StartWriteAll(r.ctx, mpiio.Slice(huge()[:1<<27]))
		r.awaitSize("a", 1<<30)
		r.await(request.Done())
		r.gives(1 << 29)(request.Wait(ended()))
		r.close(f)
	})
}

func TestFileTypeTooIrregularToSendToTheServer(t *testing.T) {
	random, displacements := rand.New(rand.NewPCG(1, 2)), make([]int64, 16<<20)
	for i := 1; i < len(displacements); i++ {
		displacements[i] = displacements[i-1] + 8 + random.Int64N(1<<32)
	}
	irregular := built(chunkmap.HIndexedBlock(1, displacements, chunkmap.Int32))
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": "patient"})
		r.view(f, 0, []chunkmap.Type{chunkmap.Int32, irregular}[r.id])
		err := errorOf(f.WriteAll(r.ctx, inner))
		r.ErrorIs(err, mpiio.ErrType)
		r.ErrorContains(err, "64 MiB")
		r.NoError(f.SetHints(r.ctx, mpiio.Hints{"collio_dispatch": "wait_all"}))
		r.gives(4)(f.WriteAll(r.ctx, inner))
		r.close(f)
	})
}
