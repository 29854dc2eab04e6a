package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
)

// tiered is a driver with a pretended archive. It logs what is asked of that,
// and which ranks write where.
type tiered struct {
	prefix string
	staged chan struct{}

	mu      sync.Mutex
	log     []string
	written map[int][]storage.Extent
}

func newTiered(c *cluster) *tiered {
	scheme := "tiered-" + faulty.New().Name("")
	d := &tiered{prefix: scheme + c.disk.Name(c.dir+"/"), staged: make(chan struct{}, 64), written: map[int][]storage.Extent{}}
	storage.Register(scheme[:len(scheme)-len("://")], d)
	return d
}

func (d *tiered) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	f, err := storage.Open(ctx, name, o)
	if err != nil {
		return nil, err
	}
	return &tieredFile{f, d, path.Base(name), o.Client}, nil
}

func (d *tiered) Remove(ctx context.Context, name string) error { return storage.Remove(ctx, name) }

type tieredFile struct {
	storage.File
	d      *tiered
	base   string
	client int
}

func (f *tieredFile) note(what string) error {
	f.d.mu.Lock()
	defer f.d.mu.Unlock()
	f.d.log = append(f.d.log, what+" "+f.base)
	return nil
}

func (f *tieredFile) WriteList(ctx context.Context, iod storage.IOD) (storage.IOR, error) {
	f.d.mu.Lock()
	f.d.written[f.client] = append(f.d.written[f.client], iod.File...)
	f.d.mu.Unlock()
	return f.File.WriteList(ctx, iod)
}

// Stage lasts until it is given up, like a tape that never comes.
func (f *tieredFile) Stage(ctx context.Context, _ []storage.Extent) error {
	f.d.staged <- struct{}{}
	<-ctx.Done()
	return ctx.Err()
}

func (f *tieredFile) Migrate(context.Context) error { return f.note("migrate") }
func (f *tieredFile) Purge(context.Context) error   { return f.note("purge") }
func (f *tieredFile) Pin(_ context.Context, pinned bool) error {
	return f.note(fmt.Sprint("pin ", pinned))
}

func TestHintsReachTheTiers(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		d := newTiered(c)
		c.run(3, func(r *rank) {
			f := built(mpiio.Open(r.ctx, r.comm, d.prefix+"a", createMode, mpiio.Hints{
				"collio_class": "Fast", "collio_size_hint": "3GiB", "collio_prefetch": "true", "collio_pin": "false", "collio_on_close": "purge",
			}))
			r.once(func() { r.await(d.staged) })
			r.NoError(f.SetHints(r.ctx, mpiio.Hints{"collio_on_close": "migrate"}))
			r.Equal("purge", f.Hints()["collio_on_close"])
			r.Contains(f.Hints()["collio_unused"], "only when the file is opened")
			r.close(f)

			f = r.open("plain", createMode, mpiio.Hints{"collio_on_close": "purge"})
			r.Contains(f.Hints()["collio_unused"], "no archive")
			r.close(f)
		})
		require.Equal(c.t, []string{"pin false a", "migrate a", "purge a"}, d.log)
		require.Empty(c.t, d.staged, "one rank prefetches")
		creating := c.disk.Calls(faulty.Open)[0].Options
		require.Equal(c.t, "Fast", creating.Class)
		require.EqualValues(c.t, 3<<30, creating.SizeHint)
	})
}

func TestAggregatorsKeepToTheirOwnDevices(t *testing.T) {
	const unit, values = 4 << 10, 30_000
	for _, test := range []struct{ stripes, ranks, aggregators, devicesEach int }{{4, 6, 4, 1}, {6, 4, 3, 2}, {2, 5, 4, 1}} {
		c := newCluster(t, layouts[1], t.TempDir())
		c.disk.SetTraits(func(t *storage.Traits) {
			*t = storage.Traits{BlockSize: unit, StageSize: 4 * unit, Stripes: test.stripes, Readable: true}
		})
		d := newTiered(c)
		c.run(test.ranks, func(r *rank) {
			f := built(mpiio.Open(r.ctx, r.comm, d.prefix+"a", createMode, nil))
			r.view(f, 5000+4*int64(r.id), everyNth(r.size))
			r.gives(4 * values)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(r.dealt(0, values))))
			back := make([]int32, values)
			r.gives(4 * values)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(back)))
			r.Equal(r.dealt(0, values), back)
			r.close(f)
			r.holds("a", append(make([]byte, 5000), counting(0, values*r.size)...))
		})
		require.Len(t, d.written, test.aggregators)
		writers := make([]int, test.stripes)
		for _, extents := range d.written {
			devices := map[int64]bool{}
			for _, e := range extents {
				for block := e.Offset / unit; block*unit < e.End(); block++ {
					devices[block%int64(test.stripes)] = true
				}
			}
			require.Len(t, devices, test.devicesEach)
			for device := range devices {
				writers[device]++
			}
		}
		require.Equal(t, slices.Min(writers), slices.Max(writers), "all devices are equally busy")
	}
}

func TestGapHintsDecideWhetherToSieve(t *testing.T) {
	for gap, extents := range map[string]int{"automatic": 100, "4KiB": 1, "0": 100} {
		c := onGoroutines(t)
		c.run(1, func(r *rank) {
			r.put("a", make([]byte, 200_000))
			f := r.open("a", mpiio.ReadOnly, mpiio.Hints{"collio_read_gap": gap, "ind_rd_buffer_size": "1MiB"})
			r.view(f, 0, everyNth(500))
			r.gives(400)(f.Read(r.ctx, mpiio.Slice(make([]int32, 100))))
			r.close(f)
		})
		require.Len(t, c.disk.Calls(faulty.Read)[0].Extents, extents, gap)
	}
}

func TestAdviceYieldsToHintsAndNeverStopsIO(t *testing.T) {
	defer hints.RegisterAdvisor(nil)
	var asked []hints.Question
	hints.RegisterAdvisor(func(_ context.Context, q hints.Question) (map[string]string, error) {
		switch asked = append(asked, q); path.Base(q.Name) {
		case "fails":
			return nil, errors.New("the catalogue is damaged")
		case "panics":
			panic("out of range")
		case "nonsense":
			return map[string]string{"cb_nodes": "many"}, nil
		case "misfit":
			return with(cube, "collio_subfile_chunk", "8x8"), nil
		}
		return map[string]string{"cb_nodes": "1", "cb_buffer_size": "8KiB", "romio_cb_read": "enable", "collio_dispatch": "unknown"}, nil
	})
	given := mpiio.Hints{"collio_advise": "enable", "collio_access_pattern": "(Block, *)", "cb_nodes": "2", "collective_buffering": "false"}
	newCluster(t, layouts[2], t.TempDir()).run(3, func(r *rank) {
		f := r.open("a", createMode, given)
		r.Subset(f.Hints(), mpiio.Hints{"cb_nodes": "2", "cb_buffer_size": "8192", "romio_cb_read": "disable"})
		r.close(f)
		for _, file := range []string{"fails", "panics", "nonsense", "misfit"} {
			f = r.open(file, createMode, given)
			r.Contains(f.Hints()["collio_unused"], "collio_advise")
			r.close(f)
		}
		r.close(r.open("unasked", createMode, nil))
	})
	require.Len(t, asked, 5)
	require.Equal(t, "(Block, *)", asked[0].Pattern)
	require.Equal(t, 3, asked[0].Ranks)
}
