package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// drill is a program that makes every kind of storage call, and believes
// nothing but successes: each is checked, at once or in the file afterwards.
type drill struct {
	*rank
	waits   bool     // all ranks wait for each other in reads and writes
	errs    []error  // of every call
	agreed  []string // the results that all ranks must share
	written map[int]int32
	missed  bool // a collective write has failed on this rank
}

const (
	drillRanks = 3
	drillCount = 8                       // int32s of a rank in one access
	drillArea  = drillRanks * drillCount // and of all ranks
	drillOld   = 3 * drillArea           // in the file at first
)

var drillHints = map[string]mpiio.Hints{
	"defaults":   nil,
	"staged":     {"cb_nodes": "2", "cb_buffer_size": "32", "cb_block_size": "16", "collective_buffering": "true"},
	"in turn":    {"collio_order": "rank", "romio_ds_write": "disable"},
	"eager":      {"collio_dispatch": "eager", "collio_eager_wait": "10us"},
	"in pairs":   {"collio_dispatch": "pairs", "cb_nodes": "1", "cb_buffer_size": "64"},
	"unbuffered": {"collective_buffering": "false"},
}

func (d *drill) note(err error, collective bool) bool {
	d.errs = append(d.errs, err)
	if collective {
		d.agreed = append(d.agreed, fmt.Sprint(err))
	}
	if err != nil {
		d.ErrorIs(err, mpiio.ErrNoSpace)
		d.ErrorIs(err, syscall.ENOSPC)
	}
	return err == nil
}

// access moves this rank's part of an area of the file, which counts up.
func (d *drill) access(f *mpiio.File, name string, area int) {
	form, want := formNamed(name), d.dealt(area*drillArea, drillCount)
	if form.collective && !d.waits && d.id == area%drillRanks {
		time.Sleep(2 * time.Millisecond)
	}
	values := slices.Clone(want)
	if !form.write {
		clear(values)
	}
	n, err := form.do(d.ctx, f, int64(area*drillCount), mpiio.Slice(values))
	if !d.note(err, form.collective && (d.waits || f.Atomic())) {
		d.missed = d.missed || form.collective && form.write
		return
	}
	d.EqualValues(4*drillCount, n)
	d.Equal(want, values)
	for _, value := range want {
		d.written[int(value)] = value
	}
}

func (d *drill) run(hints mpiio.Hints) {
	f, err := d.tryOpen("a", mpiio.ReadWrite, hints)
	if !d.note(err, false) {
		return
	}
	viewErr := f.SetView(d.ctx, mpiio.View{Displacement: 4 * int64(d.id), Etype: chunkmap.Int32, Filetype: everyNth(drillRanks)})
	if !d.note(viewErr, false) { // another rank could not open the file
		d.Error(f.Close(d.ctx))
		return
	}
	if size, err := f.Size(d.ctx); d.note(err, false) {
		d.GreaterOrEqual(size, int64(4*drillOld))
	}
	d.access(f, "ReadAtAll", 0)
	d.access(f, "StartReadAt", 1)
	d.access(f, "WriteAtAll", 3)
	d.access(f, "WriteAt", 4)
	d.access(f, "StartWriteAtAll", 5)
	// Ranks that were dispatched ahead of a failed write hear of it now.
	synced := d.note(f.Sync(d.ctx), true)
	if !d.waits {
		failures := []int32{map[bool]int32{true: 1}[d.missed]}
		d.NoError(transport.Allreduce(d.ctx, d.comm, failures, transport.Sum))
		d.False(synced && failures[0] > 0 && failures[0] < drillRanks, "some ranks never hear of a failed write")
	}
	d.NoError(f.SetAtomic(d.ctx, true))
	d.access(f, "WriteAtAllBegin", 6)
	d.access(f, "ReadAt", 2)

	d.view(f, 0, chunkmap.Int32)
	if d.note(f.SetSize(d.ctx, 4*8*drillArea), true) {
		if end, err := f.SeekShared(d.ctx, 0, io.SeekEnd); d.note(err, true) {
			d.EqualValues(8*drillArea, end)
			if d.note(errorOf(f.WriteOrdered(d.ctx, mpiio.Slice(d.dealt(8*drillArea, 1)))), true) {
				d.written[8*drillArea+d.id] = int32(8*drillArea + d.id)
			}
		}
	}
	if d.note(f.Preallocate(d.ctx, 4*9*drillArea), true) {
		d.written[9*drillArea-1] = 0
	}
	d.note(f.Close(d.ctx), true)
}

// sweep fails the first storage call of a drill, then the second, and so on.
// inject arms the fault on the ranks that it is meant for.
func (c *cluster) sweep(hints mpiio.Hints, inject func(n int)) (faults int) {
	for hit := true; hit; {
		c.disk.Reset()
		inject(faults + 1)
		c.run(drillRanks, func(r *rank) {
			r.put("a", counting(0, drillOld))
			d := &drill{rank: r, waits: hints["collio_dispatch"] == "", written: map[int]int32{}}
			for i := range drillOld {
				d.written[i] = int32(i)
			}
			ctx := r.ctx
			if faults%2 == 1 {
				r.ctx = context.Background()
			}
			d.run(hints)
			r.ctx = ctx
			r.sameOnAll(d.agreed)

			content := built(os.ReadFile(r.path("a")))
			for i, value := range d.written {
				r.GreaterOrEqual(len(content), 4*i+4, "fault %d", faults+1)
				r.Equal(native(value), content[4*i:4*i+4], "fault %d, int32 %d", faults+1, i)
			}
			counts := []int32{int32(r.disk.Injected()), map[bool]int32{true: 1}[errors.Join(d.errs...) != nil]}
			r.NoError(transport.Allreduce(r.ctx, r.comm, counts, transport.Sum))
			r.Equal(counts[0] > 0, counts[1] > 0, "fault %d must be reported, and nothing else", faults+1)
			if r.id == 0 || c.processes {
				hit = counts[0] > 0
			}
		})
		if hit {
			faults++
		}
	}
	return faults
}

func TestAFaultAtEachStorageCallInTurn(t *testing.T) {
	for name, hints := range drillHints {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			some := layouts
			if name != "staged" {
				some = []layout{layouts[0], layouts[1+len(name)%3]}
			}
			onLayouts(t, some, func(c *cluster) {
				faults := c.sweep(hints, func(n int) { c.disk.Inject(faulty.Nth(n), faulty.Fail(syscall.ENOSPC)) })
				require.Greater(c.t, faults, 20)
			})
		})
	}
}

func TestStorageThatStaysBroken(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		faults := c.sweep(drillHints["staged"], func(n int) { c.disk.Inject(faulty.From(3*n-2), faulty.Fail(syscall.ENOSPC)) })
		require.Greater(c.t, faults, 6)
	})
}

func TestAllRanksHearThatCloseFailed(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for _, op := range []faulty.Op{faulty.Close, faulty.Remove} {
			c.disk.Reset()
			c.disk.Inject(faulty.Nth(1, op), faulty.Fail(syscall.EIO))
			c.run(3, func(r *rank) {
				f := r.open("a", createMode|mpiio.DeleteOnClose, nil)
				err := f.Close(r.ctx)
				r.ErrorIs(err, syscall.EIO)
				r.sameOnAll(err)
				r.ErrorIs(f.Close(r.ctx), mpiio.ErrFile)
			})
		}
	})
}
