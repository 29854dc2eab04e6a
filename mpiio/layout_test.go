package mpiio_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
)

func TestLayoutHintsReadBackAsTheFileHasThem(t *testing.T) {
	asked := mpiio.Hints{"striping_unit": "8388608", "striping_factor": "2", "start_iodevice": "0"}
	for name, c := range map[string]struct {
		layout []storage.Component
		want   mpiio.Hints
		unused []string
	}{
		"no layout": {nil, mpiio.Hints{"cb_block_size": "8388608"}, []string{"start_iodevice", "striping_factor", "striping_unit"}},
		"as asked":  {[]storage.Component{{StripeSize: 8 << 20, StripeCount: 2, FirstDevice: 1}}, asked, nil},
		"another one": {
			[]storage.Component{{StripeSize: 1 << 20, StripeCount: 2, FirstDevice: 6}},
			mpiio.Hints{"striping_unit": "1048576", "cb_block_size": "1048576", "striping_factor": "2", "start_iodevice": "5"}, []string{"start_iodevice", "striping_unit"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBothKinds(t, func(cluster *cluster) {
				cluster.disk.SetStriping(c.layout...)
				cluster.run(3, func(r *rank) {
					f := r.open("a", createMode, asked)
					inForce := f.Hints()
					for key := range asked {
						r.Equal(c.want[key], inForce[key], key)
						r.Equal(slices.Contains(c.unused, key), strings.Contains(inForce["collio_unused"], key), key)
					}
					r.Subset(inForce, c.want)
					r.Equal(1, r.disk.Calls(faulty.Open)[0].Options.FirstDevice)
					r.close(f)
				})
			})
		})
	}
}

// writersOf returns the handles that have written to each unit of a size, from an offset on.
func (c *cluster) writersOf(from, unit int64) map[int64]map[int]bool {
	writers := map[int64]map[int]bool{}
	for _, call := range c.disk.Calls(faulty.Write) {
		for _, e := range call.Extents {
			for at := max(e.Offset, from) / unit * unit; at < e.End(); at += unit {
				if writers[at] == nil {
					writers[at] = map[int]bool{}
				}
				writers[at][call.Client] = true
			}
		}
	}
	return writers
}

func TestProgressiveLayoutDrivesTheDomains(t *testing.T) {
	const second, each = 64 << 10, 25_001
	everywhere(t, func(c *cluster) {
		c.disk.SetTraits(func(t *storage.Traits) { t.StageSize, t.Cached, t.Contended = 64<<10, false, true })
		c.disk.SetStriping(storage.Component{StripeSize: 4 << 10, StripeCount: 1}, storage.Component{Offset: second, StripeSize: 16 << 10, StripeCount: 4})
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"cb_nodes": "4"})
			r.Equal("4096", f.Hints()["striping_unit"])
			// The shares are disjoint, but meet inside stripe units.
			r.gives(4 * each)(f.WriteAtAll(r.ctx, int64(4*each*r.id), mpiio.Slice(series(each*r.id, 1, each))))
			r.Subset(f.Hints(), mpiio.Hints{"striping_unit": "16384", "striping_factor": "4"})
			r.close(f)
			r.holds("a", counting(0, 4*each))
		})
		writers := c.writersOf(second, 16<<10)
		require.Len(c.t, writers, (16*each-1)/(16<<10)+1-4)
		for at, n := range writers {
			require.Len(c.t, n, 1, "the unit at %d", at)
		}
	})
}

func TestTheDriversStageTakesEffect(t *testing.T) {
	c := onGoroutines(t)
	c.disk.SetTraits(func(t *storage.Traits) { t.BlockSize, t.StageSize, t.Cached = 16<<20, 16<<20, false })
	c.run(2, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.Equal("16777216", f.Hints()["cb_buffer_size"])
		r.close(f)
	})
}

func TestDirectHints(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			const each = 30_001
			direct := mpiio.Hints{"direct_read": "true", "direct_write": "true"}
			f, got := r.open("a", createMode, direct), make([]int32, each+1)
			r.True(r.disk.Calls(faulty.Open)[0].Options.DirectWrite)
			r.NotEqual(f.Hints()["direct_write"] == "true", strings.Contains(f.Hints()["collio_unused"], "direct_write"))
			r.interleave(f)
			r.gives(4 * each)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(r.dealt(0, each))))
			r.gives(4 * each)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
			r.Equal(append(r.dealt(0, each), 0), got)
			r.close(f)
			r.holds("a", counting(0, 3*each))
		})
	})
	onGoroutines(t).run(1, func(r *rank) {
		f, err := mpiio.Open(r.ctx, r.comm, "mem://direct", createMode|mpiio.DeleteOnClose, mpiio.Hints{"direct_write": "true"})
		r.NoError(err)
		r.Contains(f.Hints()["collio_unused"], "no direct I/O")
		r.close(f)
	})
}

func TestALateFirstAccessReachesTheFileThatWasOpened(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.once(func() { r.NoError(os.Rename(r.path("a"), r.path("b"))) })
			r.put("a", native(-1))
			r.gives(4)(f.WriteAt(r.ctx, int64(4*r.id), mpiio.Slice([]int32{int32(r.id)})))
			r.close(f)
			r.holds("a", native(-1))
			r.holds("b", counting(0, 4))
		})
	})
}
