package fabric_test

import (
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/comm/fabric"
)

func add(left, right []byte) {
	binary.LittleEndian.PutUint64(left, binary.LittleEndian.Uint64(left)+binary.LittleEndian.Uint64(right))
}

// cost returns the bytes allocated and the messages sent by a run that uses
// each collective whose result is not itself of size ranks².
func cost(t *testing.T, ranks int) (allocated uint64, messages int64) {
	var before, after runtime.MemStats
	var sent atomic.Int64
	runtime.ReadMemStats(&before)
	require.NoError(t, goroutines(ranks)(func(ctx context.Context, g *fabric.Group) error {
		half, err := g.Derive().Split(ctx, g.Rank()%2, -g.Rank())
		require.NoError(t, err)
		assert.Equal(t, (ranks-1-g.Rank())/2, half.Rank())
		count := binary.LittleEndian.AppendUint64(nil, 1)
		require.NoError(t, half.Allreduce(ctx, count, add))
		assert.EqualValues(t, ranks/2, binary.LittleEndian.Uint64(count))
		_, errAll := g.Allgather(ctx, count)
		_, errBcast := g.Bcast(ctx, 1, count)
		_, errCall := g.Endpoint().Call(ctx, 0, ask(askEcho, nil))
		errLast := g.Allreduce(ctx, count, add) // all replies have been counted
		n := g.Endpoint().Counters().Messages
		sent.Add(n)
		// Not counted: whether it sends an Allreduce's messages, or none, depends on timing.
		return errors.Join(errAll, errBcast, errCall, errLast, g.Barrier(ctx))
	}))
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, sent.Load()
}

func TestCostGrowsLinearlyWithRanks(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	fewBytes, fewMessages := cost(t, 256)
	manyBytes, manyMessages := cost(t, 4096)
	t.Logf("4096 ranks: %d bytes, %d messages", manyBytes, manyMessages)
	assert.Less(t, manyBytes, 16*fewBytes*3/2)
	assert.Less(t, manyMessages, 16*fewMessages*11/10)
}

func TestRankCounts(t *testing.T) {
	for _, n := range []int{-1, 0, fabric.MaxRanks + 1} {
		require.ErrorContains(t, goroutines(n)(nil), "choose from 1 to")
	}
	require.ErrorContains(t, simulated()(nil), "cannot run 0 ranks")
	for _, run := range []runner{goroutines(1), simulated(0)} {
		rankCase("alone", checkCollectives).test(t, run)
	}
}

func TestSharedObjectIsMadeOnceAndThenForgotten(t *testing.T) {
	var made atomic.Int32
	require.NoError(t, goroutines(5)(func(ctx context.Context, g *fabric.Group) error {
		for lap := range int32(3) {
			assert.Equal(t, lap+1, g.Endpoint().Shared(fabric.ID{7}, 5, func() any { return made.Add(1) }))
			require.NoError(t, g.Barrier(ctx))
		}
		return nil
	}))
}

func TestRanksCanCleanUpAfterTheRunIsCancelled(t *testing.T) {
	body := func(ctx context.Context, g *fabric.Group) error {
		assert.ErrorIs(t, g.Barrier(ctx), context.Canceled)
		return g.Barrier(context.WithoutCancel(ctx))
	}
	require.NoError(t, fabric.Run(cancelled(t.Context()), 3, body))
	require.NoError(t, fabric.RunSimulated(cancelled(t.Context()), []int{0, 0, 1}, 0, body))
}

func TestOwnErrorKeepsItsIdentity(t *testing.T) {
	own := errors.New("own")
	for _, run := range []runner{goroutines(3), simulated(0, 1, 1)} {
		require.ErrorIs(t, run(func(ctx context.Context, g *fabric.Group) error {
			if g.Rank() == 2 {
				return own
			}
			return g.Barrier(ctx)
		}), own)
	}
}

func TestSimulatedMemoryIsLimitedForEachHost(t *testing.T) {
	hosts := []int{1, 0, 1, 0, 1}
	var granted [2]atomic.Int32
	require.NoError(t, fabric.RunSimulated(t.Context(), hosts, 1<<20, func(_ context.Context, g *fabric.Group) error {
		e := g.Endpoint()
		assert.Equal(t, hosts[e.Rank()], e.Host(e.Rank()))
		if _, ok := e.Memory().Alloc(600 << 10); ok {
			granted[hosts[e.Rank()]].Add(1)
		}
		return nil
	}))
	assert.EqualValues(t, 1, granted[0].Load())
	assert.EqualValues(t, 1, granted[1].Load())
}

func BenchmarkAllreduce(b *testing.B) {
	for name, ranks := range map[string]int{"2": 2, "8": 8, "4096": 4096} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			require.NoError(b, goroutines(ranks)(func(ctx context.Context, g *fabric.Group) (err error) {
				buf := make([]byte, 8)
				for i := 0; i < b.N && err == nil; i++ {
					err = g.Allreduce(ctx, buf, add)
				}
				return err
			}))
		})
	}
}
