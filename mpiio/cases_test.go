package mpiio_test

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
)

// Each test here restates a fault that users have met in another library.

// withAndWithoutAggregators are hints that force each way of a collective call.
var withAndWithoutAggregators = []mpiio.Hints{nil, {"collective_buffering": "true"}, {"collective_buffering": "false"}}

func TestHalfTheRanksWriteNothing(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(16, func(r *rank) {
			for _, hints := range withAndWithoutAggregators {
				r.put("a", nil)
				f := r.open("a", mpiio.WriteOnly, hints)
				if r.id < 8 {
					r.gives(100)(f.WriteAtAll(r.ctx, int64(100*r.id), mpiio.Slice(series(25*r.id, 1, 25))))
				} else {
					r.gives(0)(f.WriteAtAll(r.ctx, int64(100*r.id), mpiio.Buffer{}))
				}
				r.close(f)
				r.holds("a", counting(0, 200))
			}
		})
	})
}

func TestOnlyOneRankReads(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			r.put("a", counting(0, 10))
			for _, hints := range withAndWithoutAggregators {
				f, got := r.open("a", mpiio.ReadOnly, hints), []int32{}
				if r.id == 0 {
					got = make([]int32, 10)
				}
				r.gives(4 * int64(len(got)))(f.ReadAll(r.ctx, mpiio.Slice(got)))
				r.Equal(series(0, 1, len(got)), got)
				r.close(f)
			}
		})
	})
}

func TestViewWithoutData(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			r.put("a", counting(0, 10))
			f := r.open("a", mpiio.ReadWrite, nil)
			r.view(f, 12, built(chunkmap.Contiguous(0, chunkmap.Int32)))
			r.gives(12)(f.ByteOffset(0))
			r.gives(12)(f.ByteOffset(7))
			r.gives(0)(f.Seek(r.ctx, 0, io.SeekEnd))
			r.gives(0)(f.WriteAll(r.ctx, mpiio.Buffer{}))
			r.gives(0)(f.ReadAll(r.ctx, mpiio.Slice(make([]int32, 3))))
			r.gives(0)(f.ReadOrdered(r.ctx, mpiio.Slice(make([]int32, 3))))
			r.fails(mpiio.ErrType)(f.WriteAll(r.ctx, mpiio.Slice(make([]int32, 3))))
			r.close(f)
			r.holds("a", counting(0, 10))
		})
	})
}

func TestReadPastTheEndLeavesTheRestOfTheBuffer(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			r.put("a", []byte{1, 2, 3, 4, 5})
			for _, hints := range withAndWithoutAggregators {
				for _, form := range accessForms {
					if form.write || form.positioning == atSharedPointer {
						continue
					}
					f, got := r.open("a", mpiio.ReadOnly, hints), slices.Repeat([]byte{99}, 10)
					r.gives(5)(form.do(r.ctx, f, 0, mpiio.Slice(got)))
					r.Equal([]byte{1, 2, 3, 4, 5, 99, 99, 99, 99, 99}, got, form.name)
					r.close(f)
				}
			}
		})
	})
}

func TestSeekToTheEndOfTenMebibytesAndOne(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.NoError(f.SetSize(r.ctx, 10<<20+1))
		r.gives(10_485_761)(f.Seek(r.ctx, 0, io.SeekEnd))
		r.gives(10_485_761)(f.Position())
		r.gives(10_485_761)(f.SeekShared(r.ctx, 0, io.SeekEnd))
		r.close(f)
	})
}

func TestSettingAViewResetsBothPointers(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f, got := r.open("a", createMode, nil), make([]int32, 6)
			r.view(f, 0, chunkmap.Int32)
			r.gives(24)(f.WriteAll(r.ctx, mpiio.Slice(series(0, 1, 6))))
			r.gives(8)(f.WriteOrdered(r.ctx, mpiio.Slice(series(2*r.id, 1, 2))))
			r.view(f, 0, chunkmap.Int32)
			r.gives(0)(f.Position())
			r.gives(0)(f.SharedPosition(r.ctx))
			r.gives(24)(f.Read(r.ctx, mpiio.Slice(got)))
			r.Equal(series(0, 1, 6), got)
			r.gives(8)(f.ReadOrdered(r.ctx, mpiio.Slice(got[:2])))
			r.Equal(series(2*r.id, 1, 2), got[:2])
			r.close(f)
		})
	})
}

func TestSharedPointerLivesUntilAllHaveClosed(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		for hasty := range 3 { // one of them is the file's server
			closing := make(chan struct{})
			c.run(3, func(r *rank) {
				f := r.open("a", createMode, nil)
				r.gives(0)(f.SharedPosition(r.ctx))
				if r.id == hasty {
					close(closing)
				}
				r.await(closing)
				for i := 0; i < 20 && r.id != hasty; i++ {
					r.gives(0)(f.SharedPosition(r.ctx))
				}
				r.close(f)
			})
		}
	})
}

func TestBlocksOfLengthZero(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			lens, count := []int{0, 0, 0, 0, 1, 1, 0, 1, 0}, 3
			if r.id == 1 {
				lens, count = []int{1, 1, 1, 1, 0, 0, 1, 0, 1}, 6
			}
			inBytes := []int64{0, 4, 8, 12, 16, 20, 24, 28, 32}
			for _, filetype := range []chunkmap.Type{
				built(chunkmap.Indexed(lens, []int{0, 1, 2, 3, 4, 5, 6, 7, 8}, chunkmap.Int32)),
				built(chunkmap.HIndexed(lens, inBytes, chunkmap.Int32)),
				built(chunkmap.Struct(lens, inBytes, slices.Repeat([]chunkmap.Type{chunkmap.Int32}, 9))),
			} {
				for _, write := range []method2{(*mpiio.File).WriteAtAll, (*mpiio.File).WriteAt} {
					r.put("a", native(series(-999, 0, 9)...))
					f := r.open("a", mpiio.WriteOnly, nil)
					r.view(f, 0, filetype)
					r.gives(4 * int64(count))(write(f, r.ctx, 0, mpiio.Slice(series(1, 0, count))))
					r.close(f)
					r.holds("a", native(series(1, 0, 9)...))
				}
			}
		})
	})
}

func TestDecreasingDisplacementsSuitOnlyABuffer(t *testing.T) {
	backwards := built(chunkmap.Indexed([]int{1, 1}, []int{2, 0}, chunkmap.Int32))
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.ErrorIs(f.SetView(r.ctx, mpiio.View{Etype: chunkmap.Int32, Filetype: backwards}), mpiio.ErrType)
		r.gives(8)(f.WriteAtAll(r.ctx, 0, mpiio.Typed([]int32{10, 11, 12}, 1, backwards)))
		r.holds("a", native(12, 10))
		got := []int32{0, -1, 0}
		r.gives(8)(f.ReadAt(r.ctx, 0, mpiio.Typed(got, 1, backwards)))
		r.Equal([]int32{10, -1, 12}, got)
		r.close(f)
	})
}

func TestEachMisuseHasItsOwnClass(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			r.put("a", counting(0, 8))
			readOnly, writeOnly := r.open("a", mpiio.ReadOnly, nil), r.open("a", mpiio.WriteOnly, nil)
			for _, form := range accessForms {
				if b := mpiio.Slice([]int32{-1}); form.write {
					r.fails(mpiio.ErrReadOnly)(form.do(r.ctx, readOnly, 0, b))
				} else {
					r.fails(mpiio.ErrAccess)(form.do(r.ctx, writeOnly, 0, b))
				}
			}
			r.ErrorIs(readOnly.SetSize(r.ctx, 0), mpiio.ErrReadOnly)
			r.ErrorIs(readOnly.Preallocate(r.ctx, 100), mpiio.ErrReadOnly)
			r.ErrorIs(writeOnly.SetView(r.ctx, mpiio.View{Etype: chunkmap.Int32, Filetype: chunkmap.Float32}), mpiio.ErrType)
			r.ErrorIs(writeOnly.SetView(r.ctx, mpiio.View{Representation: "xdr"}), mpiio.ErrUnsupportedRepresentation)
			r.close(readOnly)
			r.close(writeOnly)
			r.holds("a", counting(0, 8))
		})
	})
}

// stingyDriver moves at most a few bytes in each call.
type stingyDriver struct{ storage.Driver }

type stingyFile struct{ storage.File }

func init() { storage.Register("stingy", stingyDriver{}) }

func (stingyDriver) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	f, err := storage.Open(ctx, name, o)
	if err != nil {
		return nil, err
	}
	return stingyFile{f}, nil
}

func (f stingyFile) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.File.ReadList(ctx, firstFew(d))
}

func (f stingyFile) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.File.WriteList(ctx, firstFew(d))
}

func firstFew(d storage.IOD) storage.IOD {
	n := min(61, d.File[0].Length, int64(len(d.Memory[0])))
	return storage.IOD{Memory: [][]byte{d.Memory[0][:n]}, File: []storage.Extent{{Offset: d.File[0].Offset, Length: n}}}
}

func TestDriverThatMovesLessThanAsked(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			for _, hints := range append(withAndWithoutAggregators, mpiio.Hints{"romio_ds_read": "disable", "romio_ds_write": "disable"}) {
				r.put("a", nil)
				f, err := mpiio.Open(r.ctx, r.comm, "stingy://"+r.disk.Name(r.path("a")), mpiio.ReadWrite, hints)
				r.NoError(err)
				got := make([]int32, 200)
				r.gives(400)(f.WriteOrdered(r.ctx, mpiio.Slice(series(100*r.id, 1, 100))))
				r.gives(400)(f.ReadAtAll(r.ctx, int64(400*r.id), mpiio.Slice(got[:100])))
				r.Equal(series(100*r.id, 1, 100), got[:100])
				r.interleave(f)
				r.gives(80)(f.WriteAt(r.ctx, 100, mpiio.Slice(r.dealt(300, 20))))
				r.gives(80)(f.WriteAtAll(r.ctx, 120, mpiio.Slice(r.dealt(360, 20))))
				r.holds("a", counting(0, 420))
				for _, read := range []method2{(*mpiio.File).ReadAtAll, (*mpiio.File).ReadAt} {
					clear(got)
					r.gives(560)(read(f, r.ctx, 0, mpiio.Slice(got)))
					r.Equal(r.dealt(0, 140), got[:140])
				}
				r.close(f)
			}
		})
	})
}

func TestTailOfTheLastStage(t *testing.T) {
	const stage = 256
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			for _, aggregators := range []string{"1", "2"} {
				r.put("a", nil)
				f := r.open("a", mpiio.ReadWrite, mpiio.Hints{"cb_buffer_size": fmt.Sprint(stage), "cb_block_size": "1", "cb_nodes": aggregators})
				r.NoError(f.SetView(r.ctx, mpiio.View{Displacement: int64(r.id), Filetype: built(chunkmap.Resized(chunkmap.Byte, 0, 3))}))
				for _, size := range []int{stage - 1, stage, stage + 1, 2*stage - 1, 2 * stage, 2*stage + 1, 6*stage - 1, 6 * stage, 6*stage + 1} {
					var whole, mine []byte
					for i := range size {
						if whole = append(whole, byte(1+(i+size)%251)); i%3 == r.id {
							mine = append(mine, whole[i])
						}
					}
					r.gives(int64(len(mine)))(f.WriteAtAll(r.ctx, 0, mpiio.Slice(mine)))
					r.holds("a", whole)
					got := make([]byte, len(mine))
					r.gives(int64(len(mine)))(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
					r.Equal(mine, got)
				}
				r.close(f)
			}
		})
	})
}

func TestNestedIndependentWritesKeepEachOther(t *testing.T) {
	everywhere(t, func(c *cluster) {
		// Without locks, every rank would have read before any writes.
		c.disk.Inject(faulty.Every(faulty.Write), faulty.Delay(grace/10))
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.view(f, 0, built(chunkmap.IndexedBlock(1, []int{3 - r.id, 4 + r.id}, chunkmap.Int32)))
			for range 5 {
				r.put("a", native(series(-1, 0, 8)...))
				r.gives(8)(f.WriteAt(r.ctx, 0, mpiio.Slice(series(r.id, 0, 2))))
				r.holds("a", native(3, 2, 1, 0, 0, 1, 2, 3))
			}
			r.close(f)
			r.GreaterOrEqual(r.disk.Count(faulty.Read), 1, "ranks sieve, unless another is in their way")
		})
	})
}

func TestSievedReadPastTheEnd(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		r.put("a", counting(0, 10))
		f, got := r.open("a", mpiio.ReadOnly, mpiio.Hints{"romio_ds_read": "enable"}), series(-1, 0, 4)
		r.view(f, 0, everyNth(4))
		r.gives(12)(f.Read(r.ctx, mpiio.Slice(got)))
		r.Equal([]int32{0, 4, 8, -1}, got)
		r.Equal([]storage.Extent{{Offset: 0, Length: 52}}, r.disk.Calls(faulty.Read)[0].Extents)
		r.close(f)
	})
}

func TestOneAggregatorFailsInTheFirstOfTwoStages(t *testing.T) {
	everywhere(t, func(c *cluster) {
		secondDomain := func(op faulty.Op) faulty.Match {
			return func(c faulty.Call) bool { return c.Op == op && c.Extents[0].Offset == 2048 }
		}
		c.disk.Inject(secondDomain(faulty.Read), faulty.Fail(syscall.EIO))
		c.disk.Inject(secondDomain(faulty.Write), faulty.Fail(syscall.ENOSPC))
		c.run(4, func(r *rank) {
			r.put("a", counting(0, 1024))
			f := r.open("a", mpiio.ReadWrite, mpiio.Hints{"cb_nodes": "2", "cb_buffer_size": "1024", "cb_block_size": "1024"})
			r.interleave(f)
			err := errorOf(f.ReadAll(r.ctx, mpiio.Slice(make([]int32, 256))))
			r.ErrorIs(err, mpiio.ErrIO)
			r.ErrorIs(err, syscall.EIO)
			r.sameOnAll(err)
			err = errorOf(f.WriteAll(r.ctx, mpiio.Slice(make([]int32, 256))))
			r.ErrorIs(err, mpiio.ErrNoSpace)
			r.ErrorIs(err, syscall.ENOSPC)
			r.sameOnAll(err)
			r.close(f)
		})
	})
}

func TestExternal32(t *testing.T) {
	type record struct {
		a int32
		b float32
		c int32
	}
	fields := built(chunkmap.Struct([]int{1, 1, 1}, []int64{0, 4, 8}, []chunkmap.Type{chunkmap.Int32, chunkmap.Float32, chunkmap.Int32}))
	padded := built(chunkmap.Struct([]int{1, 1}, []int64{0, 8}, []chunkmap.Type{chunkmap.Float64, chunkmap.Int8}))
	memory := built(binary.Append(nil, binary.NativeEndian, record{4, 2, 4}))
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.gives(16)(f.TypeExtent(padded))
		r.NoError(f.SetView(r.ctx, mpiio.View{Etype: fields, Representation: "external32"}))
		r.gives(12)(f.TypeExtent(fields))
		r.gives(9)(f.TypeExtent(padded)) // external32 aligns to bytes
		r.gives(12)(f.WriteAll(r.ctx, mpiio.Typed(memory, 1, fields)))
		r.Equal("000000044000000000000004", hex.EncodeToString(built(os.ReadFile(r.path("a")))))
		got := make([]byte, 12)
		r.gives(12)(f.ReadAt(r.ctx, 0, mpiio.Typed(got, 1, fields)))
		r.Equal(memory, got)
		r.close(f)
	})
}

func TestExclusiveCreationWithAStripingHint(t *testing.T) {
	const mode = mpiio.Create | mpiio.Exclusive | mpiio.WriteOnly
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", mode, mpiio.Hints{"striping_unit": "1048576", "striping_factor": "4"})
			r.Equal(mode, f.Mode())
			r.close(f)
			hosts := fabric.Handle(r.comm).Group().Endpoint().Hosts()
			r.Equal(storage.Options{Write: true, Create: true, Exclusive: true, StripeSize: 1 << 20, StripeCount: 4, Hosts: hosts}, r.disk.Calls(faulty.Open)[0].Options)
			_, err := r.tryOpen("a", mode, nil)
			r.ErrorIs(err, mpiio.ErrFileExists)
		})
	})
}

// The gap costs no storage call, and no copy through a buffer of ours, which
// would cut the transfer into pieces of that buffer's size.
func TestOneGapInALargeBufferCostsNothing(t *testing.T) {
	const half = 16 << 20
	whole := built(chunkmap.Contiguous(2*half, chunkmap.Byte))
	gapped := built(chunkmap.HVector(2, half, half+16, chunkmap.Byte))
	memory, other := make([]byte, 2*half+16), make([]byte, 2*half)
	memory[half], memory[half+16] = 1, 2
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode|mpiio.DeleteOnClose, nil)
		for _, call := range []method2{(*mpiio.File).WriteAt, (*mpiio.File).WriteAtAll, (*mpiio.File).ReadAt, (*mpiio.File).ReadAtAll} {
			r.disk.Reset()
			r.gives(2 * half)(call(f, r.ctx, 0, mpiio.Typed(other, 1, whole)))
			plain := r.disk.Calls()
			r.disk.Reset()
			r.gives(2 * half)(call(f, r.ctx, 0, mpiio.Typed(memory, 1, gapped)))
			r.Equal(plain, r.disk.Calls())
			r.Len(plain, 1)
		}
		r.Equal([]byte{1, 2}, []byte{memory[half], memory[half+16]})
		r.close(f)
	})
}
