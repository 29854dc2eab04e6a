//go:build !race

// The race detector allocates, and makes pools drop what they hold.

package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

func allocatedDuring(f func()) (objects, bytes uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc
}

func TestRepeatedCallsDoNotAllocate(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	const ranks, extra = 3, 300
	for name, hosts := range map[string][]int{"goroutines": nil, "processes": make([]int, ranks)} {
		for _, c := range []struct{ piece, bytes int }{{1024, 1024}, {8, 1024}, {8, 64 << 10}, {64 << 10, 64 << 10}} {
			path := t.TempDir() + "/data"
			body := func(calls int) fabric.Body {
				return func(_ context.Context, g *fabric.Group) error {
					ctx, comm, data := context.Background(), transport.Comm(fabric.HandleOf(g)), mpiio.Slice(make([]byte, c.bytes))
					f, err := mpiio.Open(ctx, comm, path, mpiio.Create|mpiio.ReadWrite, mpiio.Hints{"cb_buffer_size": "128KiB"})
					if err != nil {
						return err
					}
					defer f.Close(ctx)
					err = setDealtView(ctx, comm, f, c.piece)
					for i := 0; i < calls && err == nil; i++ {
						if _, err = f.WriteAtAll(ctx, 0, data); err == nil {
							_, err = f.ReadAtAll(ctx, 0, data)
						}
					}
					return err
				}
			}
			objects := func(calls int) int64 {
				n, _ := allocatedDuring(func() {
					if hosts == nil {
						require.NoError(t, fabric.Run(context.Background(), ranks, body(calls)))
					} else {
						require.NoError(t, fabric.RunSimulated(context.Background(), hosts, 4<<20, body(calls)))
					}
				})
				return int64(n)
			}
			few := objects(10)
			// One allocation in each call, even on one rank, would be 2 × extra.
			require.Less(t, objects(10+extra)-few, int64(extra), "%s %+v", name, c)
		}
	}
}

func TestViewOfABillionBlocksCostsKilobytes(t *testing.T) {
	onNewFile(t, 1, nil, func(ctx context.Context, _ transport.Comm, f *mpiio.File) (err error) {
		var at int64
		_, bytes := allocatedDuring(func() {
			var strided chunkmap.Type
			if strided, err = chunkmap.Vector(1<<30, 1, 2, chunkmap.Float64); err == nil {
				err = f.SetView(ctx, mpiio.View{Etype: chunkmap.Float64, Filetype: strided})
			}
			if err == nil {
				at, err = f.ByteOffset(1<<30 - 1)
			}
		})
		require.EqualValues(t, (1<<30-1)*16, at)
		require.Less(t, bytes, uint64(16<<10))
		return err
	})
}

// Anything of size ranks² would grow sixteenfold.
func TestMemoryGrowsWithRanksNotTheirSquare(t *testing.T) {
	bytesFor := func(ranks int) uint64 {
		_, bytes := allocatedDuring(func() {
			onNewFile(t, ranks, mpiio.Hints{"cb_buffer_size": "64KiB"}, func(ctx context.Context, c transport.Comm, f *mpiio.File) error {
				data := mpiio.Slice(make([]byte, 256))
				err := setDealtView(ctx, c, f, 16)
				if err == nil {
					_, err = f.WriteAll(ctx, data)
				}
				if err == nil {
					_, err = f.ReadOrdered(ctx, data)
				}
				return err
			})
		})
		return bytes
	}
	require.Less(t, bytesFor(4096), 5*bytesFor(1024))
}

// Shared memory is smaller than one stage of the hinted size. If it ran short, the
// ranks would fall back on messages.
func TestBuffersAreSizedByTheCall(t *testing.T) {
	const files, ranks, shared = 500, 2, 12 << 20
	dir, threads := t.TempDir(), pprof.Lookup("threadcreate").Count()
	_, heap := allocatedDuring(func() {
		require.NoError(t, fabric.RunSimulated(context.Background(), make([]int, ranks), shared, func(ctx context.Context, g *fabric.Group) error {
			comm, data := transport.Comm(fabric.HandleOf(g)), mpiio.Slice(make([]byte, 4096))
			open, requests := make([]*mpiio.File, files), make([]*mpiio.Request, files)
			for i := range open {
				open[i] = built(mpiio.Open(ctx, comm, fmt.Sprint(dir, "/", i), mpiio.Create|mpiio.WriteOnly, mpiio.Hints{"cb_buffer_size": "16MiB"}))
				require.NoError(t, setDealtView(ctx, comm, open[i], 1024))
			}
			for i, f := range open {
				requests[i] = f.StartWriteAll(ctx, data)
			}
			for i, r := range requests {
				require.NoError(t, errors.Join(errorOf(r.Wait(ctx)), open[i].Close(ctx)))
			}
			require.Zero(t, g.Endpoint().Counters().Streamed)
			return nil
		}))
	})
	require.Less(t, heap, uint64(shared+files*ranks*32<<10))
	require.Less(t, pprof.Lookup("threadcreate").Count()-threads, 64)
}
