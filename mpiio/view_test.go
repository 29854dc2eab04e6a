package mpiio_test

import (
	"fmt"
	"io"
	"math"
	"testing"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

func TestDefaultViewIsAStreamOfBytes(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.Equal(mpiio.View{Etype: chunkmap.Byte, Filetype: chunkmap.Byte, Representation: "native"}, f.View())
		r.False(f.Atomic())
		r.close(f)
	})
}

func TestBadViewOnOneRankChangesNone(t *testing.T) {
	ints := func(displacements ...int) mpiio.View {
		return mpiio.View{Etype: chunkmap.Int32, Filetype: built(chunkmap.IndexedBlock(1, displacements, chunkmap.Int32))}
	}
	bad := []struct {
		view mpiio.View
		want error
	}{
		{mpiio.View{Displacement: -1, Etype: chunkmap.Int32}, mpiio.ErrArgument},
		{mpiio.View{Displacement: mpiio.CurrentDisplacement, Etype: chunkmap.Int32}, mpiio.ErrArgument},
		{ints(-1, 0), mpiio.ErrType},
		{ints(0, 0), mpiio.ErrType},
		{mpiio.View{Etype: built(chunkmap.Contiguous(0, chunkmap.Int32))}, mpiio.ErrType},
		{mpiio.View{Etype: built(chunkmap.Contiguous(2, chunkmap.Int16)), Filetype: built(chunkmap.Contiguous(3, chunkmap.Int16))}, mpiio.ErrType},
		{mpiio.View{Etype: chunkmap.Int64}, mpiio.ErrNotSame},
		{mpiio.View{Etype: chunkmap.Int32, Representation: "external32"}, mpiio.ErrNotSame},
	}
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.interleave(f)
			before := f.View()
			r.gives(5)(f.Seek(r.ctx, 5, io.SeekStart))
			for i, b := range bad {
				view := ints(0, 2)
				if r.id == i%3 {
					view = b.view
				}
				r.ErrorIs(f.SetView(r.ctx, view), b.want, "view %d", i)
				r.Equal(before, f.View())
				r.gives(5)(f.Position())
			}
			r.close(f)
		})
	})
}

// MPI asks for etypes of one extent, not of one size.
func TestEtypesMayDifferInSize(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode, nil)
		mine := built(chunkmap.Subarray([]int{3}, []int{1 + r.id}, []int{r.id}, chunkmap.RowMajor, chunkmap.Int32))
		r.NoError(f.SetView(r.ctx, mpiio.View{Etype: mine}))
		r.gives(4 * int64(1+r.id))(f.WriteAll(r.ctx, mpiio.Slice(series(r.id, 1, 1+r.id))))
		r.gives(1)(f.Position())
		r.close(f)
		r.holds("a", counting(0, 3))
	})
}

func TestOverlappingViewOfAReadOnlyFile(t *testing.T) {
	twice := built(chunkmap.IndexedBlock(1, []int{0, 0, 1}, chunkmap.Int32))
	sliding := built(chunkmap.Resized(built(chunkmap.Contiguous(3, chunkmap.Int32)), 0, 4))
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			r.put("a", counting(0, 4))
			f := r.open("a", mpiio.ReadOnly, nil)
			for _, read := range []method2{(*mpiio.File).ReadAt, (*mpiio.File).ReadAtAll} {
				got := series(-1, 0, 9)
				r.view(f, 0, twice)
				r.gives(24)(read(f, r.ctx, 0, mpiio.Slice(got)))
				r.Equal([]int32{0, 0, 1, 2, 2, 3, -1, -1, -1}, got)
				r.view(f, 0, sliding)
				r.gives(32)(read(f, r.ctx, 0, mpiio.Slice(got)))
				r.Equal([]int32{0, 1, 2, 1, 2, 3, 2, 3, -1}, got)
			}
			r.close(f)

			f = r.open("a", mpiio.WriteOnly, nil)
			r.view(f, 0, sliding)
			r.gives(12)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(series(0, 1, 3))))
			r.fails(mpiio.ErrType)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(series(0, 1, 4))))
			r.close(f)
		})
	})
}

func TestSeekThroughAView(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode, nil)
		// The etypes start at bytes 14, 18, 30, 38, 42, 54 and so on.
		r.view(f, 10, built(chunkmap.Resized(built(chunkmap.Indexed([]int{2, 1}, []int{1, 5}, chunkmap.Int32)), 0, 24)))
		for offset, at := range []int64{14, 18, 30, 38, 42, 54} {
			r.gives(at)(f.ByteOffset(int64(offset)))
		}
		for _, c := range [][2]int64{{0, 0}, {14, 0}, {15, 1}, {18, 1}, {22, 2}, {30, 2}, {31, 3}, {38, 3}, {46, 5}} {
			r.NoError(f.SetSize(r.ctx, c[0]))
			r.gives(c[1])(f.Seek(r.ctx, 0, io.SeekEnd))
			r.gives(c[1])(f.SeekShared(r.ctx, 0, io.SeekEnd))
		}
		for _, seek := range []func(int64, int) (int64, error){
			func(offset int64, whence int) (int64, error) { return f.Seek(r.ctx, offset, whence) },
			func(offset int64, whence int) (int64, error) { return f.SeekShared(r.ctx, offset, whence) },
		} {
			r.gives(3)(seek(-2, io.SeekCurrent))
			r.fails(mpiio.ErrArgument)(seek(-4, io.SeekCurrent))
			r.fails(mpiio.ErrArgument)(seek(-1, io.SeekStart))
			r.fails(mpiio.ErrArgument)(seek(-6, io.SeekEnd))
			r.fails(mpiio.ErrArgument)(seek(math.MaxInt64, io.SeekCurrent))
			r.fails(mpiio.ErrArgument)(seek(math.MaxInt64, io.SeekEnd))
			r.fails(mpiio.ErrArgument)(seek(0, 3))
			r.gives(3)(seek(0, io.SeekCurrent))
			r.gives(math.MaxInt64)(seek(math.MaxInt64, io.SeekStart))
		}
		r.fails(mpiio.ErrArgument)(f.ByteOffset(-1))
		r.fails(mpiio.ErrArgument)(f.ByteOffset(math.MaxInt64 / 8))
		r.fails(mpiio.ErrType)(f.TypeExtent(chunkmap.Type{}))
		r.close(f)
	})
}

func TestOffsetsHave64Bits(t *testing.T) {
	const far = 1<<33 + 5 // etypes; the file is sparse
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f, got := r.open("a", createMode|mpiio.DeleteOnClose, nil), make([]int32, 30)
			r.interleave(f)
			r.gives(8*far + 4*int64(r.id))(f.ByteOffset(far))
			r.gives(far)(f.Seek(r.ctx, far, io.SeekStart))
			r.gives(40)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 10))))
			r.gives(40)(f.Write(r.ctx, mpiio.Slice(r.dealt(20, 10))))
			r.barrier()
			r.gives(8*far + 160)(f.Size(r.ctx))
			r.gives(far + 20)(f.Seek(r.ctx, 0, io.SeekEnd))
			r.gives(80)(f.ReadAtAll(r.ctx, far, mpiio.Slice(got)))
			r.Equal(r.dealt(0, 20), got[:20])

			// Two elements of each rank, 64 GiB apart.
			r.view(f, 4*int64(r.id), built(chunkmap.Resized(chunkmap.Int32, 0, 8*far)))
			r.gives(8)(f.WriteAll(r.ctx, mpiio.Slice([]int32{7, 8})))
			r.gives(8)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
			r.Equal([]int32{7, 8}, got[:2])

			r.view(f, 0, chunkmap.Int32)
			r.gives(2 * far)(f.SeekShared(r.ctx, 2*far, io.SeekStart))
			r.gives(8)(f.ReadOrdered(r.ctx, mpiio.Slice(got[:2])))
			r.Equal([][]int32{{8, 8}, {2, 3}}[r.id], got[:2])
			r.close(f)
		})
	})
}

func TestAccessNearTheLargestOffset(t *testing.T) {
	for _, hints := range withAndWithoutAggregators {
		onGoroutines(t).run(2, func(r *rank) {
			f, err := mpiio.Open(r.ctx, r.comm, fmt.Sprint("mem://", r.dir), createMode|mpiio.DeleteOnClose, hints)
			r.NoError(err)
			r.interleave(f)
			const last = math.MaxInt64/8 - 1
			got := make([]int32, 3)
			r.gives(12)(f.WriteAtAll(r.ctx, last-2, mpiio.Slice(r.dealt(0, 3))))
			r.gives(12)(f.ReadAtAll(r.ctx, last-2, mpiio.Slice(got)))
			r.Equal(r.dealt(0, 3), got)
			r.fails(mpiio.ErrArgument)(f.WriteAtAll(r.ctx, last, mpiio.Slice(got)))
			r.fails(mpiio.ErrArgument)(f.ReadAt(r.ctx, math.MaxInt64, mpiio.Slice(got)))
			r.close(f)
		})
	}
}
