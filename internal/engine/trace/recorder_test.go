package trace

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/storage"
)

// bench is a recorder on a clock that the test advances, over a file whose
// writes take a given time.
type bench struct {
	*Recorder
	watched       storage.File
	now, readings int64
	writeTime     time.Duration
}

func newBench() *bench {
	b := new(bench)
	t := &Tracer{run: &run{writer: &writer{backlog: appendHeader(nil)}}, clock: func() int64 { b.readings++; return b.now }}
	b.Recorder = t.open(fabric.ID{}, 0, 1, b)
	b.watched = b.Watch(disk{b: b}, 4096)
	b.pass(time.Millisecond)
	b.End()
	return b
}

type disk struct {
	storage.File
	b *bench
}

func (d disk) WriteList(context.Context, storage.IOD) (storage.IOR, error) {
	d.b.pass(d.b.writeTime)
	return storage.IOR{}, nil
}

func (b *bench) Describe() Setup { return Setup{} }

func (b *bench) pass(d time.Duration) { b.now += int64(d) }

func (b *bench) write(extents ...storage.Extent) {
	_, _ = b.watched.WriteList(context.Background(), storage.IOD{File: extents}) // disk never fails
}

// collective makes a call that spends one unit of time at check-in, two on the
// exchange, three in storage and four at the finish.
func (b *bench) collective(bytes, total int64, unit time.Duration) {
	share, whole := chunk.Contiguous(0, bytes), fdomain.Range{Hi: total}
	p := fdomain.Cut(whole, 2, 1000, 1000)
	b.Begin(bytes)
	b.pass(unit)
	b.Transfer(true, &share, 1, whole, total)
	b.Exchange(&p, 1)
	b.pass(2 * unit)
	b.writeTime = 3 * unit
	b.write(storage.Extent{Length: 512}, storage.Extent{Offset: 512, Length: 512}, storage.Extent{Offset: 2000, Length: 8})
	b.Enter(Finish)
	b.pass(4 * unit)
	b.End()
}

func (b *bench) finish(t *testing.T) (sum Tally, records []Record) {
	b.BeginControl()
	b.Close()
	w := b.tracer.run.writer
	records, err := readAll(w.framer.appendFrame(w.backlog))
	require.NoError(t, err)
	for i := range records {
		sum.Add(&records[i].Tally)
		require.Equal(t, i == len(records)-1, records[i].Closed)
	}
	return sum, records
}

func TestPhasesOfOneCall(t *testing.T) {
	b := newBench()
	b.pass(time.Millisecond)
	b.collective(100, 10_000, time.Millisecond)
	sum, records := b.finish(t)
	require.Equal(t, [Phases]int64{Open: 1e6, CheckIn: 1e6, Exchange: 2e6, Storage: 3e6, Finish: 4e6}, sum.Time)
	require.Equal(t, []Span{{3e6, 8e6, 5e6}}, records[0].Timeline.Spans[Exchange])
	require.Equal(t, []Span{{5e6, 8e6, 3e6}}, records[0].Timeline.Spans[Storage])
	require.EqualValues(t, 3e6, records[0].Met)
	require.Equal(t, Domain{Call: 1, Bytes: 10_000, Write: true, Whole: fdomain.Range{Hi: 10_000}, Own: fdomain.Range{Lo: 5000, Hi: 10_000}}, sum.Largest)
	require.Equal(t, [3]int64{1, 1, 0}, [3]int64{sum.Domains, sum.Unaligned, sum.Estimated})
	var asked, sent Sizes
	asked[6].Count, asked[6].Bytes = 1, 100
	sent[3].Count, sent[3].Bytes, sent[10].Count, sent[10].Bytes = 1, 8, 1, 1024
	require.Equal(t, Flow{Collective: 1, Asked: asked, Requests: 1, Sent: sent}, sum.Flows[Write])
}

func TestShortCallsAreCountedExactlyAndTimedBySample(t *testing.T) {
	const calls = 1_000_000
	b := newBench()
	for i := range calls {
		b.collective(1024, 2048, time.Duration(150+100*(i%2))) // a period that a fixed stride could fall in with
	}
	require.Less(t, b.readings, int64(calls/10))
	sum, records := b.finish(t)
	require.EqualValues(t, calls, sum.Flows[Write].Collective)
	require.EqualValues(t, calls, sum.Flows[Write].Requests)
	require.EqualValues(t, calls*1024, sum.Flows[Write].Asked[10].Bytes)
	require.Greater(t, sum.Estimated, int64(calls*0.98))
	for p, units := range map[Phase]int64{CheckIn: 1, Exchange: 2, Storage: 3, Finish: 4} {
		require.InEpsilon(t, calls*200*units, sum.Time[p], 0.03)
	}
	require.Less(t, len(Encode(records)), 16<<10)
}

func TestASlowSampleIsNotMultiplied(t *testing.T) {
	b := newBench()
	for range 5000 {
		unit := 200 * time.Nanosecond
		if b.sampler.left == 0 && b.calls > 500 {
			unit = time.Millisecond
		}
		b.collective(1024, 2048, unit)
	}
	sum, _ := b.finish(t)
	var total int64
	for _, spent := range sum.Time {
		total += spent
	}
	require.InDelta(t, b.now, total, 1000)
}

func TestLargeAndRareCallsAreAllTimed(t *testing.T) {
	b := newBench()
	for range 10 {
		b.collective(1024, 2048, 200)
	}
	require.Positive(t, b.sampler.left)
	b.collective(largeCall, 2*largeCall, time.Millisecond)
	b.collective(0, largeTransfer, time.Millisecond)
	sum, _ := b.finish(t)
	require.InDelta(t, 6e6, sum.Time[Storage], 1e4)

	b = newBench()
	for range 100 {
		b.pass(time.Second) // of computing
		b.collective(1024, 2048, 200)
	}
	sum, records := b.finish(t)
	require.Zero(t, sum.Estimated)
	require.EqualValues(t, 100*600, sum.Time[Storage])
	require.Len(t, records, 11, "a record every ten seconds, and the last")
}

func TestIndependentCalls(t *testing.T) {
	b, share := newBench(), chunk.Contiguous(0, 64)
	b.writeTime = 700
	for range 10_000 {
		call := b.Independent(true, &share)
		b.pass(300)
		b.write(storage.Extent{Length: 64})
		call.End()
	}
	sum, _ := b.finish(t)
	require.EqualValues(t, 10_000, sum.Flows[Write].Independent)
	require.Greater(t, sum.Estimated, int64(9000))
	require.Equal(t, [Phases]int64{Open: 1e6, Independent: 3e6, Storage: 7e6}, sum.Time)
}

// able is a file with every optional ability, which it reports by panicking.
type able struct{ storage.File }

var errCalled = errors.New("called")

func (able) Reserve(context.Context, storage.Extent)  { panic(errCalled) }
func (able) Preallocate(context.Context, int64) error { return errCalled }
func (able) Lock(context.Context, storage.Extent, bool) (func() error, error) {
	return nil, errCalled
}

func TestWatchingHidesNoAbility(t *testing.T) {
	b := newBench()
	require.NotImplements(t, (*storage.Locker)(nil), b.watched)
	f := b.Watch(able{}, 1)
	require.PanicsWithValue(t, errCalled, func() { storage.Reserve(t.Context(), f, storage.Extent{}) })
	require.Equal(t, errCalled, storage.Preallocate(t.Context(), f, 1))
	_, err := f.(storage.Locker).Lock(t.Context(), storage.Extent{}, true)
	require.Equal(t, errCalled, err)
}

func TestNothingIsAllocatedWhenOffOrInSteadyUse(t *testing.T) {
	var off *Tracer
	var file storage.File = able{}
	share := chunk.Contiguous(0, 8)
	require.Zero(t, testing.AllocsPerRun(100, func() {
		r := off.Open(nil, nil)
		r.Watch(file, 1)
		r.Bypass(file, true, nil)
		r.Begin(1)
		r.Transfer(true, &share, 1, fdomain.Range{}, 1)
		r.Route(Alone)
		r.Exchange(nil, 0)
		r.Enter(Finish)
		r.End()
		r.Independent(true, &share).End()
		r.BeginControl()
		r.Close()
		r.Salvage()
		off.Stop()
	}))

	b := newBench()
	require.Zero(t, testing.AllocsPerRun(10, func() {
		for range 50_000 {
			b.Begin(8)
			b.pass(1000)
			b.Transfer(true, &share, 1, fdomain.Range{Hi: 8}, 8)
			b.Route(Errand)
			b.End()
		}
	}))
}
