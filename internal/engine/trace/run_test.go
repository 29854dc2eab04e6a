package trace_test

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage/modelled"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { transport.Main(m.Run) }

const (
	runBytes, runs = 1024, 64 // each rank's, in the large call
	smallCalls     = 300
	independents   = 4 // goroutines on each rank, which read once
)

// program writes interleaved runs through two aggregators, and then makes
// small collective calls and concurrent independent ones.
func program(name string) fabric.Body {
	return func(ctx context.Context, g *fabric.Group) error {
		c := transport.Comm(fabric.HandleOf(g))
		hints := mpiio.Hints{"cb_nodes": "2", "collio_pset_size": "2", "cb_buffer_size": "32K", "cb_block_size": "4K", "romio_ds_read": "disable"}
		f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.ReadWrite, hints)
		if err != nil {
			return err
		}
		filetype, err := chunkmap.Vector(runs, runBytes, runBytes*c.Size(), chunkmap.Byte)
		errs := []error{err, f.SetView(ctx, mpiio.View{Displacement: int64(c.Rank() * runBytes), Filetype: filetype})}
		note := func(_ int64, err error) { errs = append(errs, err) }
		note(f.WriteAll(ctx, mpiio.Slice(make([]byte, runs*runBytes))))
		for range smallCalls {
			note(f.StartReadAtAll(ctx, 0, mpiio.Slice(make([]byte, 8))).Wait(ctx))
		}
		var readers sync.WaitGroup
		failed := make([]error, independents)
		for i := range failed {
			readers.Go(func() { _, failed[i] = f.ReadAt(ctx, 0, mpiio.Slice(make([]byte, 100))) })
		}
		readers.Wait()
		return errors.Join(errors.Join(errs...), errors.Join(failed...), f.Sync(ctx), f.Close(ctx))
	}
}

// read returns each rank's records of a trace, added up.
func read(t *testing.T, path string) map[int64]*trace.Record {
	f, err := os.Open(path)
	require.NoError(t, err)
	defer f.Close()
	ranks := map[int64]*trace.Record{}
	require.NoError(t, trace.Scan(f, func(r *trace.Record) error {
		sum := *r
		if before := ranks[r.Rank]; before != nil {
			sum.Add(&before.Tally)
		}
		ranks[r.Rank] = &sum
		return nil
	}))
	return ranks
}

// checkProgram checks the trace of program on four ranks.
func checkProgram(t *testing.T, path string) {
	ranks := read(t, path)
	require.Len(t, ranks, 4)
	for rank, r := range ranks {
		require.True(t, r.Closed)
		require.Equal(t, ranks[0].Key, r.Key)
		require.Equal(t, rank/2, r.Pset)
		require.Equal(t, "data", filepath.Base(r.Name))
		w, rd := &r.Flows[trace.Write], &r.Flows[trace.Read]
		require.Equal(t, [3]int64{1, smallCalls, independents}, [3]int64{w.Collective, rd.Collective, rd.Independent})
		require.EqualValues(t, runs, w.Asked[10].Count)
		_, asked := rd.Asked.Total()
		require.EqualValues(t, smallCalls*8+independents*100, asked)
		const half = 2 * runs * runBytes
		if rank%2 == 0 {
			require.Equal(t, fdomain.Range{Lo: rank / 2 * half, Hi: (rank/2 + 1) * half}, r.Largest.Own)
			require.EqualValues(t, half>>15, w.Requests)
			require.EqualValues(t, half, w.Sent[15].Bytes)
		} else {
			require.Zero(t, w.Requests)
			require.Zero(t, r.Largest.Own)
		}
		for p, spent := range r.Time {
			require.Positive(t, spent, "phase %d of rank %d", p, rank)
		}
	}
	require.Equal(t, "0,2", ranks[0].Hints["collio_aggregators"])
}

func traced(t *testing.T) (path, data string) {
	dir := t.TempDir()
	t.Setenv(trace.Variable, dir+"/trace")
	return dir + "/trace", dir + "/data"
}

func onHosts(hosts ...int) func(context.Context, fabric.Body) error {
	return func(ctx context.Context, body fabric.Body) error {
		return fabric.RunSimulated(ctx, hosts, 16<<20, body)
	}
}

var worlds = map[string]func(context.Context, fabric.Body) error{
	"goroutines": func(ctx context.Context, body fabric.Body) error { return fabric.Run(ctx, 4, body) },
	"one host":   onHosts(0, 0, 0, 0),
	"many hosts": onHosts(0, 0, 1, 2),
}

func TestEveryKindOfRankIsRecorded(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for name, run := range worlds {
		for _, permits := range []string{"", " with permits"} {
			t.Run(name+permits, func(t *testing.T) {
				if permits != "" {
					trace.AskForEveryRecord(t)
				}
				path, data := traced(t)
				require.NoError(t, run(t.Context(), program(data)))
				checkProgram(t, path)
			})
		}
	}
}

func TestATraceThatCannotBeWrittenFailsNothing(t *testing.T) {
	for name, run := range worlds {
		t.Run(name, func(t *testing.T) {
			said, dir := trace.Warnings(t), t.TempDir()
			trace.AskForEveryRecord(t)
			t.Setenv(trace.Variable, dir+"/missing/trace")
			require.NoError(t, run(t.Context(), program(dir+"/data")))
			require.Regexp(t, `\Acollio: COLLIO_TRACE: cannot write .*no such file or directory.*\n\z`, said.String())
		})
	}
}

func TestRequestsAgreeWithTheModelsCounts(t *testing.T) {
	path, data := traced(t)
	name := "modelled://link=1T,node=1T,request=0,block=4K@" + data
	require.NoError(t, fabric.Run(t.Context(), 4, program(name)))
	checkProgram(t, path)
	counts, err := modelled.Take(name)
	require.NoError(t, err)
	for rank, r := range read(t, path) {
		require.True(t, r.Modelled)
		want := counts.Clients[int(rank)]
		_, read := r.Flows[trace.Read].Sent.Total()
		_, written := r.Flows[trace.Write].Sent.Total()
		require.Equal(t, [4]int64{want.Reads, want.Writes, want.BytesRead, want.BytesWritten},
			[4]int64{r.Flows[trace.Read].Requests, r.Flows[trace.Write].Requests, read, written})
	}
}

func TestAFailedRunOfManyRanksLeavesItsTrace(t *testing.T) {
	const ranks = 1000
	path, data := traced(t)
	failure := errors.New("the solver diverged")
	require.ErrorIs(t, transport.Run(t.Context(), ranks, func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, data, mpiio.Create|mpiio.WriteOnly, nil)
		if err == nil {
			_, err = f.WriteOrdered(ctx, mpiio.Slice([]int64{1}))
		}
		if err = cmp.Or(err, c.Barrier(ctx)); c.Rank() == 0 {
			err = cmp.Or(err, failure)
		}
		return err
	}), failure)
	records := read(t, path)
	require.Len(t, records, ranks)
	for _, r := range records {
		require.EqualValues(t, 8, r.Flows[trace.Write].Asked[3].Bytes)
	}
}
