package mpiio_test

import (
	"cmp"
	"context"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
)

// extents returns the length of each logged call's list.
func (r *rank) extents(op faulty.Op) (lengths []int) {
	for _, call := range r.disk.Calls(op) {
		lengths = append(lengths, len(call.Extents))
	}
	return lengths
}

func TestIndependentCallsSieveWhereItPays(t *testing.T) {
	const fine, coarse = 4, 300 // holes of 12 and 1196 bytes, where an extent costs 1 KiB
	sieved, listed := []int{1}, []int{100}
	for name, c := range map[string]struct {
		stride                  int
		hints                   mpiio.Hints
		reads, rewrites, writes []int
	}{
		"small holes": {fine, nil, sieved, sieved, sieved},
		"large holes": {coarse, nil, listed, nil, listed},
		"no holes":    {1, nil, []int{1}, nil, []int{1}},
		"disabled":    {fine, mpiio.Hints{"romio_ds_read": "disable", "romio_ds_write": "disable"}, listed, nil, listed},
		"enabled":     {coarse, mpiio.Hints{"romio_ds_read": "enable", "romio_ds_write": "enable"}, sieved, sieved, sieved},
		"buffer sizes": {
			fine, mpiio.Hints{"ind_rd_buffer_size": "400", "ind_wr_buffer_size": "800"}, []int{1, 1, 1, 1}, []int{1, 1}, []int{1, 1},
		},
	} {
		t.Run(name, func(t *testing.T) {
			cluster := onGoroutines(t)
			cluster.disk.SetTraits(func(t *storage.Traits) { t.StageSize, t.ReadGap, t.WriteGap = 1<<20, 1<<10, 1<<10 })
			cluster.run(1, func(r *rank) {
				want := series(-1, 0, 100*c.stride)
				r.put("a", native(want...))
				f, got := r.open("a", mpiio.ReadWrite, c.hints), make([]int32, 100)
				r.view(f, 0, everyNth(c.stride))
				r.gives(400)(f.WriteAt(r.ctx, 0, mpiio.Slice(series(0, 1, 100))))
				r.Equal(c.rewrites, r.extents(faulty.Read))
				r.Equal(c.writes, r.extents(faulty.Write))
				r.disk.Reset()
				r.gives(400)(f.ReadAt(r.ctx, 0, mpiio.Slice(got)))
				r.Equal(c.reads, r.extents(faulty.Read))
				r.Equal(series(0, 1, 100), got)
				r.close(f)
				for i, value := range got {
					want[i*c.stride] = value
				}
				r.holds("a", native(want...))
			})
		})
	}
}

func TestAdjacentBlocksAreCoalesced(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{"romio_ds_write": "disable"})
		r.view(f, 0, built(chunkmap.Indexed([]int{1, 2, 1}, []int{0, 1, 5}, chunkmap.Int32)))
		r.gives(32)(f.Write(r.ctx, mpiio.Typed(series(0, 1, 16), 8, everyNth(2))))
		r.Equal(1, r.disk.Count(faulty.Write))
		r.Equal([]storage.Extent{{Offset: 0, Length: 12}, {Offset: 20, Length: 16}, {Offset: 44, Length: 4}}, r.disk.Calls(faulty.Write)[0].Extents)
		r.close(f)
	})
}

func TestFileThatCannotBeReadIsNotSieved(t *testing.T) {
	c := onGoroutines(t)
	c.disk.SetTraits(func(t *storage.Traits) { t.Readable = false })
	c.run(2, func(r *rank) {
		f := r.open("a", mpiio.Create|mpiio.WriteOnly, mpiio.Hints{"romio_ds_write": "enable"})
		r.interleave(f)
		r.gives(40)(f.Write(r.ctx, mpiio.Slice(r.dealt(0, 10))))
		r.close(f)
		r.holds("a", counting(0, 20))
		r.Zero(r.disk.Count(faulty.Read))
	})
}

// rewriteRace stops a read-modify-write of int32s 0 and 2 between its two
// halves, to give a neighbour every chance to write int32 1 meanwhile.
type rewriteRace struct{ between, written chan struct{} }

func newRewriteRace(c *cluster) *rewriteRace {
	race := &rewriteRace{make(chan struct{}), make(chan struct{})}
	c.disk.Reset()
	c.disk.Inject(faulty.Nth(1, faulty.Write), func(context.Context, faulty.Call) error {
		close(race.between)
		select {
		case <-race.written:
		case <-time.After(grace):
		}
		return nil
	})
	return race
}

var (
	outerPair = built(chunkmap.Vector(2, 1, 2, chunkmap.Int32))
	outer     = mpiio.Slice([]int32{10, 12})
	inner     = mpiio.Slice([]int32{11})
)

// openForRace gives rank 0 the outer pair, and the others the whole file from the inner one on.
func (r *rank) openForRace(hints mpiio.Hints) *mpiio.File {
	f := r.open("a", mpiio.ReadWrite, hints)
	if r.id == 0 {
		r.view(f, 0, outerPair)
	} else {
		r.view(f, 4, chunkmap.Int32)
	}
	return f
}

func (race *rewriteRace) neighbour(r *rank, write func() (int64, error)) {
	r.await(race.between)
	r.gives(4)(write())
	close(race.written)
}

func (r *rank) checkRace(rewrites int) {
	r.holds("a", native(10, 11, 12))
	r.Equal(rewrites, r.disk.Count(faulty.Read))
	r.barrier()
}

func TestTheRaceErasesAWriterThatBypassesTheLibrary(t *testing.T) {
	c := onGoroutines(t)
	race := &rewriteRace{make(chan struct{}), make(chan struct{})}
	c.disk.Inject(faulty.Every(faulty.Write), func(ctx context.Context, call faulty.Call) error {
		close(race.between)
		return faulty.Block(race.written)(ctx, call)
	})
	c.run(2, func(r *rank) {
		r.put("a", native(0, 0, 0))
		f := r.openForRace(nil)
		if r.id == 0 {
			r.gives(8)(f.Write(r.ctx, outer))
		} else {
			race.neighbour(r, func() (int64, error) { return 4, os.WriteFile(r.path("a"), native(0, 11, 0), 0o600) })
		}
		r.close(f)
		r.holds("a", native(10, 0, 12))
	})
}

func TestRewriteNeverErasesANeighbour(t *testing.T) {
	// Each has rank 0 rewrite and rank 1 write in its hole.
	races := map[string]func(r *rank, f *mpiio.File, race *rewriteRace){
		"independent against independent": func(r *rank, f *mpiio.File, race *rewriteRace) {
			if r.id == 0 {
				r.gives(8)(f.Write(r.ctx, outer))
			} else {
				race.neighbour(r, func() (int64, error) { return f.Write(r.ctx, inner) })
			}
		},
		"independent against collective": func(r *rank, f *mpiio.File, race *rewriteRace) {
			if r.id == 0 {
				request := f.StartWrite(r.ctx, outer)
				r.await(race.between)
				r.gives(0)(f.WriteAll(r.ctx, mpiio.Buffer{}))
				r.gives(8)(request.Wait(r.ctx))
			} else {
				race.neighbour(r, func() (int64, error) { return f.WriteAll(r.ctx, inner) })
			}
		},
		"collective against independent": func(r *rank, f *mpiio.File, race *rewriteRace) {
			if r.id == 0 {
				r.gives(8)(f.WriteAll(r.ctx, outer))
			} else {
				request := f.StartWriteAll(r.ctx, mpiio.Buffer{})
				race.neighbour(r, func() (int64, error) { return f.Write(r.ctx, inner) })
				r.gives(0)(request.Wait(r.ctx))
			}
		},
	}
	for name, run := range races {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothKinds(t, func(c *cluster) {
				for i, hints := range []mpiio.Hints{nil, {"romio_cb_write": "enable"}, {"collio_dispatch": "at_once"}, nil} {
					race := newRewriteRace(c)
					c.run(2, func(r *rank) {
						r.put("a", native(0, 0, 0))
						f := r.openForRace(hints)
						r.NoError(f.SetAtomic(r.ctx, i == 3))
						run(r, f, race)
						r.close(f)
						r.checkRace(1)
					})
				}
			})
		})
	}
}

func TestRewriteNeverErasesAnotherOpenOfTheFile(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		if err := cmp.Or(os.WriteFile(c.path("a"), nil, 0o600), os.Link(c.path("a"), c.path("link"))); err != nil {
			c.t.Fatal(err)
		}
		for _, hints := range []mpiio.Hints{nil, {"romio_ds_write": "enable"}} {
			for rewriter := range 2 {
				for _, early := range []bool{true, false} {
					race := newRewriteRace(c)
					c.run(2, func(r *rank) {
						r.put("a", native(0, 0, 0))
						alone := r.within(r.id, 0)
						var f *mpiio.File
						if r.id == rewriter {
							f = alone.openForRace(hints)
						} else if early {
							f = alone.open("link", mpiio.WriteOnly, nil)
						}
						r.barrier()
						if r.id == rewriter {
							r.gives(8)(f.Write(r.ctx, outer))
						} else {
							race.neighbour(r, func() (int64, error) {
								if !early {
									f = alone.open("link", mpiio.WriteOnly, nil)
								}
								return f.WriteAt(r.ctx, 4, inner)
							})
						}
						r.close(f)
						r.checkRace(1) // an idle second handle does not stop the sieving
					})
				}
			}
		}
	})
}

func TestReadersDoNotStopSieving(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		r.put("a", native(0, 11, 0))
		reader, f := r.open("a", mpiio.ReadOnly, nil), r.openForRace(nil)
		r.gives(8)(f.Write(r.ctx, outer))
		r.close(f)
		r.close(reader)
		r.checkRace(1)
	})
}

func TestRewritePastTheEndLeavesZerosInItsHoles(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		r.put("a", slices.Repeat([]byte{0xFF}, 64))
		f := r.open("a", mpiio.ReadWrite, nil)
		r.view(f, 0, everyNth(2))
		r.gives(16)(f.ReadAt(r.ctx, 0, mpiio.Slice(make([]int32, 4)))) // dirties the sieve's buffer
		r.NoError(f.SetSize(r.ctx, 6))
		r.gives(12)(f.WriteAt(r.ctx, 0, mpiio.Slice([]int32{1, 2, 3})))
		r.close(f)
		r.holds("a", slices.Concat(native(1), []byte{0xFF, 0xFF, 0, 0}, native(2, 0, 3)))
	})
}

func TestNobodySievesIfOneHostHasNoLocks(t *testing.T) {
	c := newCluster(t, layouts[2], t.TempDir())
	var handles atomic.Int32
	c.disk.SetTraits(func(t *storage.Traits) { t.Rewritable = handles.Add(1) != 3 })
	c.run(4, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.interleave(f)
		r.gives(400)(f.Write(r.ctx, mpiio.Slice(r.dealt(0, 100))))
		r.close(f)
		r.Empty(r.disk.Calls(faulty.Read))
		r.holds("a", counting(0, 400))
	})
}
