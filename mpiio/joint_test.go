package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/subfile"
)

func (h *history) nameOf(p *player, file string) string {
	switch {
	case h.prefix != "" || h.archive != "":
		return h.prefix + file
	case h.layout != nil && !p.processes: // spares a sync for each chunk
		return p.disk.Name("mem://" + p.path(file))
	}
	return p.disk.Name(p.path(file))
}

// stored returns what a file of the history holds, without package mpiio.
func (h *history) stored(p *player, file string) ([]byte, error) {
	switch {
	case h.archive != "":
		return contentOf(h.members().Open(p.ctx, file, storage.Options{Read: true}))
	case h.layout != nil:
		return contentOf(subfile.Open(p.ctx, h.nameOf(p, file), storage.Options{Read: true}, subfile.Layout{}))
	case p.server != "":
		return os.ReadFile(filepath.Join(p.server, file))
	case h.prefix != "":
		return contentOf(storage.Open(p.ctx, h.nameOf(p, file), storage.Options{Read: true}))
	}
	return os.ReadFile(p.path(file))
}

func contentOf(f storage.File, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	defer f.Close(ctx)
	size, err := f.Size(ctx)
	if err != nil {
		return nil, err
	}
	b := make([]byte, size)
	_, err = f.ReadList(ctx, storage.IOD{Memory: [][]byte{b}, File: []storage.Extent{{Length: size}}})
	return b, err
}

// subfiledHistory has chunks small enough for its accesses to fill some.
func subfiledHistory(seed uint64, ranks int) *history {
	h := newHistory(seed, ranks, historyLength)
	h.layout = mpiio.Hints{
		"collio_subfile_shape": fmt.Sprintf("5x%d", 2*h.stage+1), "collio_subfile_chunk": fmt.Sprintf("%dx%d", 1+seed%2, h.stage),
		"collio_subfile_header": fmt.Sprint(seed % 3), "collio_subfile_compression": []string{"none", "zstd"}[seed/2%2],
	}
	return h
}

func TestRandomHistoriesOfSubfiledArrays(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*histories/4; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			onLayouts(t, layouts[:3], subfiledHistory(seed, []int{4, 3, 5}[seed%3]).replay)
		})
	}
}

func TestRandomHistoriesOfObjects(t *testing.T) {
	prefix := s3test.Fake(t).Use(t)
	for i, l := range layouts[:3] {
		h := newHistory(*firstSeed+uint64(i), 4, historyLength)
		h.prefix = prefix
		if i == 1 {
			h = subfiledHistory(*firstSeed, 3)
			h.prefix = prefix + "arrays/"
		}
		t.Run(l.name, func(t *testing.T) { h.replay(newCluster(t, l, t.TempDir())) })
	}
}

// Objects have parts of 8 MiB, so only a file of several has any that helpers upload.
func TestProcessesUploadThePartsOfOneObject(t *testing.T) {
	const runs, run = 600, 2500 // 18 MB on three ranks
	prefix := s3test.Fake(t).Use(t)
	for i, interleaved := range []bool{true, false} {
		name := fmt.Sprint(prefix, i)
		newCluster(t, layouts[2], t.TempDir()).run(3, func(r *rank) {
			f := built(mpiio.Open(r.ctx, r.comm, name, createMode, nil))
			values := series(r.id*runs*run, 1, runs*run)
			if r.view(f, int64(4*r.id*runs*run), chunkmap.Int32); interleaved {
				r.view(f, int64(4*r.id*run), built(chunkmap.Resized(built(chunkmap.Contiguous(run, chunkmap.Int32)), 0, 4*3*run)))
				for i := range values {
					values[i] = int32((i/run*3+r.id)*run + i%run)
				}
			}
			r.gives(4 * runs * run)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(values)))
			r.once(func() { r.ErrorIs(errorOf(storage.Stat(r.ctx, name)), os.ErrNotExist) })
			if interleaved {
				back := make([]int32, run)
				r.gives(4 * run)(f.ReadAt(r.ctx, run, mpiio.Slice(back)))
				r.Equal(values[run:2*run], back)
			}
			r.close(f)
		})
		require.NoError(t, difference(counting(0, 3*runs*run), built(contentOf(storage.Open(t.Context(), name, storage.Options{Read: true})))))
	}
}

// cube is 64³ int32s in 512 chunks.
var cube = mpiio.Hints{"collio_subfile_shape": "64x64x64", "collio_subfile_chunk": "8x8x8", "collio_subfile_element": "4"}

const cubeValues = 64 * 64 * 64

func with(base mpiio.Hints, pairs ...string) mpiio.Hints {
	all := mpiio.Hints{}
	for key, value := range base {
		all[key] = value
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		all[pairs[0]] = pairs[1]
	}
	return all
}

// chunkBytes returns the calls of one kind on chunks, and the bytes in them.
func (c *cluster) chunkBytes(op faulty.Op) (calls int, bytes int64) {
	for _, call := range c.disk.Calls(op) {
		if strings.HasSuffix(call.Name, ".chunk") {
			calls, bytes = calls+1, bytes+call.Bytes
		}
	}
	return calls, bytes
}

func TestEachChunkIsWrittenOnceAndABoxReadsFew(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, with(cube, "cb_buffer_size", "20KiB")) // a slab is 128 KiB
			r.interleave(f)
			r.gives(cubeValues)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, cubeValues/4))))
			r.close(f)
		})
		calls, bytes := c.chunkBytes(faulty.Write)
		require.Equal(c.t, 512, calls)
		require.EqualValues(c.t, 4*cubeValues, bytes)

		c.disk.Reset()
		c.run(2, func(r *rank) { // 14³ is 1.05% of the array
			f := r.open("a", mpiio.ReadOnly, nil)
			at := []int{20, 9, 30 + 7*r.id}
			r.view(f, 0, built(chunkmap.Subarray([]int{64, 64, 64}, []int{14, 14, 7}, at, chunkmap.RowMajor, chunkmap.Int32)))
			got := make([]int32, 14*14*7)
			r.gives(4 * int64(len(got)))(f.ReadAll(r.ctx, mpiio.Slice(got)))
			for n, v := range got {
				r.EqualValues(((at[0]+n/98)*64+at[1]+n/7%14)*64+at[2]+n%7, v)
			}
			r.close(f)
		})
		calls, bytes = c.chunkBytes(faulty.Read)
		require.Equal(c.t, 3*2*3, calls)
		require.Less(c.t, bytes, int64(4*cubeValues*5/100))
	})
}

func (r *rank) array(file string) (subfile.Info, []byte) {
	info, err := subfile.Stat(r.ctx, r.path(file))
	r.NoError(err)
	content, err := contentOf(subfile.Open(r.ctx, r.path(file), storage.Options{Read: true}, subfile.Layout{}))
	r.NoError(err)
	return info, content
}

var row = mpiio.Hints{"collio_subfile": "enable", "collio_subfile_chunk": "256"}

func smallCallsMakeOneVersion(r *rank) {
	f := r.open("small", createMode, row)
	r.interleave(f)
	for step := range 40 {
		at, values, back := int64(10*step), r.dealt(10*step*r.size, 10), make([]int32, 10)
		r.gives(40)(f.WriteAtAll(r.ctx, at, mpiio.Slice(series(-1, 0, 10))))
		r.gives(20)(f.WriteAt(r.ctx, at, mpiio.Slice(values[:5])))
		r.gives(20)(f.WriteAtAll(r.ctx, at+5, mpiio.Slice(values[5:])))
		r.gives(40)(f.ReadAt(r.ctx, at, mpiio.Slice(back)))
		r.Equal(values, back)
	}
	r.close(f)
	info, content := r.array("small")
	r.EqualValues(1, info.Version)
	r.NoError(difference(counting(0, 400*r.size), content))
}

func TestSmallCallsMakeOneVersion(t *testing.T) {
	onBothKinds(t, func(c *cluster) { c.run(3, smallCallsMakeOneVersion) })
}

func TestAFailurePublishesNothing(t *testing.T) {
	errRank := errors.New("the rank has failed")
	cancelled := func(form string) func(r *rank, f *mpiio.File) error {
		return func(r *rank, f *mpiio.File) error {
			if r.id == 1 {
				r.fails(mpiio.ErrCanceled)(formNamed(form).do(ended(), f, 0, inner))
			}
			r.ErrorContains(f.Close(r.ctx), "nothing is published")
			return nil
		}
	}
	for name, failing := range map[string]func(r *rank, f *mpiio.File) error{
		"a rank fails": func(r *rank, f *mpiio.File) error {
			if r.id == 1 {
				return errRank
			}
			r.Error(f.Close(context.Background()))
			return nil
		},
		"a rank closes with its context done": func(r *rank, f *mpiio.File) error {
			ctx, cancel := context.WithCancel(r.ctx)
			defer cancel()
			if r.id == 2 {
				cancel()
			}
			r.ErrorIs(f.Close(ctx), context.Canceled)
			return nil
		},
		"a rank's write fails": func(r *rank, f *mpiio.File) error {
			r.once(func() { r.disk.Inject(faulty.Nth(1, faulty.Write), faulty.Fail(syscall.ENOSPC)) })
			if r.view(f, 0, chunkmap.Int32); r.id == 1 {
				r.fails(mpiio.ErrNoSpace)(f.WriteAt(r.ctx, 0, mpiio.Slice(series(0, 0, 64))))
			}
			r.ErrorContains(f.Sync(r.ctx), "nothing is published")
			r.ErrorIs(f.Close(r.ctx), mpiio.ErrNoSpace)
			return nil
		},
		"a rank's write is cancelled":                cancelled("WriteAt"),
		"a rank's shared write is cancelled":         cancelled("WriteShared"),
		"a rank's started shared write is cancelled": cancelled("StartWriteShared"),
	} {
		t.Run(name, func(t *testing.T) {
			onBothKinds(t, func(c *cluster) {
				err := c.try(3, func(r *rank) error {
					f := r.open("a", createMode, row)
					r.interleave(f)
					r.gives(400)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(r.dealt(0, 100))))
					r.NoError(f.Sync(r.ctx))
					r.gives(800)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(r.dealt(7, 200))))
					r.barrier()
					return failing(r, f)
				})
				if err != nil {
					require.ErrorIs(c.t, err, errRank)
				}
				c.run(1, func(r *rank) {
					info, content := r.array("a")
					r.NoError(difference(counting(0, 300), content))
					r.Len(built(os.ReadDir(r.path("a"))), info.Chunks+1, "litter is left")
				})
			})
		})
	}
}

func TestAnArrayIsFoundWithoutHints(t *testing.T) {
	c := onGoroutines(t)
	for _, name := range []string{c.path("a"), "mem://" + t.Name(), s3test.Fake(t).Use(t) + "a"} {
		c.run(1, func(r *rank) {
			open := func(mode mpiio.Mode, hints mpiio.Hints) (*mpiio.File, error) {
				return mpiio.Open(r.ctx, r.comm, name, mode, hints)
			}
			f := built(open(createMode, row))
			r.gives(400)(f.Write(r.ctx, mpiio.Slice(series(0, 1, 100))))
			r.close(f)
			for _, mode := range []mpiio.Mode{mpiio.ReadOnly, createMode} {
				f, back := built(open(mode, nil)), make([]int32, 200)
				r.gives(400)(f.Read(r.ctx, mpiio.Slice(back)))
				r.Equal(series(0, 1, 100), back[:100])
				r.close(f)
			}
			r.ErrorIs(errorOf(open(createMode|mpiio.Exclusive, nil)), mpiio.ErrFileExists)
			r.Error(errorOf(open(mpiio.ReadOnly, mpiio.Hints{"collio_subfile": "disable"})))
			f = built(open(createMode, cube))
			r.Contains(f.Hints()["collio_unused"], "another layout")
			r.close(f)

			r.NoError(mpiio.Delete(r.ctx, name, nil))
			r.ErrorIs(mpiio.Delete(r.ctx, name, nil), mpiio.ErrNoSuchFile)
			r.ErrorIs(errorOf(open(createMode, with(cube, "collio_subfile_chunk", "8x8"))), mpiio.ErrHint)
			r.close(built(open(createMode|mpiio.Exclusive, nil)))
			f = built(open(createMode|mpiio.DeleteOnClose, row))
			r.Contains(f.Hints()["collio_unused"], "not a subfiled array")
			r.close(f)
		})
	}
}

func TestMembersOfAnArchive(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			for i, member := range []string{"a", "d/b"} {
				f := built(mpiio.Open(r.ctx, r.comm, member, createMode, mpiio.Hints{"collio_container": r.path("all.tar")}))
				r.interleave(f)
				r.gives(80_000)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(i, 20_000))))
				r.close(f)
			}
			for i, member := range []string{"a", "d/b"} {
				f := built(mpiio.Open(r.ctx, r.comm, member, mpiio.ReadOnly, mpiio.Hints{"collio_superfile": r.path("all.tar")}))
				back := make([]int32, 60_000)
				r.gives(240_000)(f.ReadAll(r.ctx, mpiio.Slice(back)))
				r.NoError(difference(counting(i, 60_000), native(back...)))
				r.close(f)
			}
			r.Len(built(os.ReadDir(r.dir)), 1)
		})
	})
}
