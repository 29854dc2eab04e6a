package mpiio_test

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
)

func TestRanksAgreeOnDifferentHints(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			own := func(n int) mpiio.Hints {
				return mpiio.Hints{
					"cb_nodes": fmt.Sprint(n), "cb_buffer_size": fmt.Sprint(64 * n), "romio_cb_write": []string{"enable", "disable"}[n%2],
					"collio_dispatch": []string{"wait_all", "eager"}[n%2], "collio_shared_memory": []string{"enable", "disable"}[n%2],
				}
			}
			f := r.open("a", createMode, own(1+r.id))
			r.sameOnAll(f.Hints())
			r.interleave(f)
			r.gives(200)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 50))))

			r.NoError(f.SetHints(r.ctx, own(4-r.id)))
			r.Equal("4", f.Hints()["cb_nodes"])
			r.sameOnAll(f.Hints())
			r.gives(200)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(200, 50))))

			before := f.Hints()
			err := f.SetHints(r.ctx, mpiio.Hints{"cb_nodes": []string{"1", "1", "many", "1"}[r.id]})
			r.ErrorIs(err, mpiio.ErrHint)
			r.sameOnAll(err)
			r.Equal(before, f.Hints())
			r.close(f)
			r.holds("a", counting(0, 400))
		})
	})
}

func TestHintsReadBackAreAccepted(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			for _, given := range []mpiio.Hints{nil, {"cb_config_list": "*:1", "cb_buffer_size": "3M", "striping_unit": "64K", "collio_dispatch": "eager"}} {
				f := r.open("a", createMode, given)
				inForce := f.Hints()
				again := r.open("a", createMode, inForce)
				r.NoError(f.SetHints(r.ctx, inForce))
				r.Equal(inForce, f.Hints())
				delete(inForce, "collio_unused") // it is about hints that were not read back
				r.Equal(inForce, again.Hints())
				r.close(f)
				r.close(again)
			}
		})
	})
}

func TestHintsOfTheOpenCannotBeChanged(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			atOpen := mpiio.Hints{"collio_shared_memory": "disable", "file_perm": "0600"}
			f := r.open("a", createMode, atOpen)
			r.NoError(f.SetHints(r.ctx, mpiio.Hints{"collio_shared_memory": "enable", "file_perm": "0644"}))
			r.Subset(f.Hints(), atOpen)
			r.close(f)
		})
	})
}

func TestSpellingOfHints(t *testing.T) {
	onGoroutines(t).run(4, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{
			"cb_nodes ":      "3", //nolint:gocritic // the space is what is tested
			"CB_BUFFER_SIZE": " 64 KiB", "Romio_DS_Write": "DISABLE", "cb_bufer_size": "1", "access_style": "random",
		})
		r.Subset(f.Hints(), mpiio.Hints{"cb_nodes": "3", "cb_buffer_size": "65536", "romio_ds_write": "disable"})
		r.NotContains(f.Hints(), "cb_bufer_size")
		r.Regexp("cb_bufer_size.*cb_buffer_size", f.Hints()["collio_unused"])
		r.Contains(f.Hints()["collio_unused"], "access_style")
		r.close(f)
	})
}

func TestBadHintsAreRefusedBeforeTheFileIsCreated(t *testing.T) {
	many := mpiio.Hints{}
	for i := range 1025 {
		many[fmt.Sprint("key", i)] = "1"
	}
	onGoroutines(t).run(2, func(r *rank) {
		for _, hints := range []mpiio.Hints{
			{"cb_buffer_size": "4 megs"}, {"cb_nodes": "0"}, {"cb_config_list": "no.such.host"},
			{strings.Repeat("k", 256): "1"}, {"key": strings.Repeat("v", 64<<10+1)}, many,
		} {
			_, err := r.tryOpen("a", createMode, hints)
			r.ErrorIs(err, mpiio.ErrHint)
		}
		r.NoFileExists(r.path("a"))
	})
}

func TestHintsShapeTheStorageCalls(t *testing.T) {
	c := newCluster(t, layouts[2], t.TempDir())
	c.run(4, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{"cb_config_list": "host1:*", "cb_buffer_size": "512", "striping_unit": "256", "file_perm": "0600"})
		r.Subset(f.Hints(), mpiio.Hints{"collio_aggregators": "2,3", "cb_nodes": "2"})
		r.Equal(fs.FileMode(0o600), built(os.Stat(r.path("a"))).Mode())
		r.interleave(f)
		r.gives(1000)(f.WriteAtAll(r.ctx, 1, mpiio.Slice(r.dealt(4, 250))))
		for _, call := range r.disk.Calls(faulty.Write) {
			r.LessOrEqual(call.Bytes, int64(512))
			r.True(call.Extents[0].Offset == 16 || call.Extents[0].Offset%256 == 0, "a write starts at %d", call.Extents[0].Offset)
		}

		r.NoError(f.SetHints(r.ctx, mpiio.Hints{"romio_cb_read": "disable", "romio_ds_read": "disable"}))
		r.gives(40)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(make([]int32, 10))))
		r.Equal([]int{10, 10, 10, 10}, r.extents(faulty.Read), "each rank reads its own list")
		r.close(f)
	})
}

func TestHintsFromTheEnvironment(t *testing.T) {
	c := onGoroutines(t)
	fromWindows := utf16.Encode([]rune("\uFEFF# tuned\r\nCB_NODES 2 \r\n\r\ncb_buffer_size\t2MiB\r\n"))
	require.NoError(t, os.WriteFile(c.path("collio"), built(binary.Append(nil, binary.LittleEndian, fromWindows)), 0o600))
	require.NoError(t, os.WriteFile(c.path("romio"), []byte("cb_nodes 1\ncb_buffer_size 1024\nromio_ds_read disable\n"), 0o600))
	t.Setenv("COLLIO_HINTS", c.path("collio"))
	t.Setenv("ROMIO_HINTS", c.path("romio"))
	c.run(4, func(r *rank) {
		f := r.open("a", createMode, mpiio.Hints{"cb_nodes": "3"})
		r.Subset(f.Hints(), mpiio.Hints{"cb_nodes": "3", "cb_buffer_size": "2097152", "romio_ds_read": "disable"})
		r.close(f)
	})
	t.Setenv("COLLIO_HINTS", c.path("missing"))
	c.run(2, func(r *rank) { r.ErrorIs(errorOf(r.tryOpen("a", createMode, nil)), mpiio.ErrHint) })
	// The file might have named an archive, of which "a" is a member.
	require.ErrorIs(t, mpiio.Delete(t.Context(), c.path("a"), nil), mpiio.ErrHint)
	require.FileExists(t, c.path("a"))
}
