package transport_test

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { transport.Main(m.Run) }

func TestOperations(t *testing.T) {
	for _, ranks := range []int{1, 2, 5, 12} {
		checkOperations(t, ranks)
	}
}

func checkOperations(t *testing.T, ranks int) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, check := range []func(context.Context, *testing.T, transport.Comm){checkMessages, checkReductions, checkMovement, checkCommunicators, checkBadArguments} {
		require.NoError(t, transport.Run(t.Context(), ranks, func(ctx context.Context, c transport.Comm) error {
			require.Equal(t, ranks, c.Size())
			check(ctx, t, c)
			return nil
		}))
	}
}

func checkMessages(ctx context.Context, t *testing.T, c transport.Comm) {
	// A shift along a line, too long to be buffered.
	const length = 10000
	right := c.Rank() + 1
	if right == c.Size() {
		right = transport.NoRank
	}
	got := make([]complex64, length+1)
	n, err := transport.SendRecv(ctx, c, right, 4, slices.Repeat([]complex64{complex(float32(c.Rank()), 1)}, length), c.Rank()-1, 4, got)
	require.NoError(t, err)
	if c.Rank() == 0 {
		require.Zero(t, n)
	} else {
		require.Equal(t, slices.Repeat([]complex64{complex(float32(c.Rank()-1), 1)}, length), got[:n])
	}

	require.NoError(t, transport.Send(ctx, c, c.Rank(), 0, []byte{1, 2, 3}))
	_, err = transport.Recv(ctx, c, c.Rank(), 0, make([]int16, 4))
	require.ErrorContains(t, err, "the same type")
}

func checkReductions(ctx context.Context, t *testing.T, c transport.Comm) {
	type celsius float32
	n := c.Size()
	sums := []int16{int16(c.Rank()), -1}
	require.NoError(t, transport.Allreduce(ctx, c, sums, transport.Sum))
	require.Equal(t, []int16{int16(n * (n - 1) / 2), int16(-n)}, sums)

	low, high := []celsius{celsius(c.Rank()), celsius(-c.Rank())}, []float64{float64(c.Rank()), 0}
	if c.Rank() == n-1 {
		high[1] = math.NaN()
	}
	require.NoError(t, transport.Allreduce(ctx, c, low, transport.Min))
	require.NoError(t, transport.Allreduce(ctx, c, high, transport.Max))
	require.Equal(t, []celsius{0, celsius(1 - n)}, low)
	require.Equal(t, float64(n-1), high[0])
	require.True(t, math.IsNaN(high[1]))
	require.NoError(t, transport.Allreduce[int](ctx, c, nil, transport.Sum))
}

func checkMovement(ctx context.Context, t *testing.T, c transport.Comm) {
	root := c.Size() / 2
	data := []uint32{uint32(c.Rank())}
	require.NoError(t, transport.Bcast(ctx, c, root, data))
	require.Equal(t, []uint32{uint32(root)}, data)

	want := []int{}
	var send, transposed []int
	for rank := range c.Size() {
		want = append(want, slices.Repeat([]int{rank}, rank)...)
		send = append(send, c.Rank(), rank)
		transposed = append(transposed, rank, c.Rank())
	}
	mine := slices.Repeat([]int{c.Rank()}, c.Rank())
	got, err := transport.Allgather(ctx, c, mine)
	require.NoError(t, err)
	require.Equal(t, want, got)
	if c.Rank() != root {
		want = nil
	}
	got, err = transport.Gather(ctx, c, root, mine)
	require.NoError(t, err)
	require.Equal(t, want, got)

	got = make([]int, len(send))
	require.NoError(t, transport.Alltoall(ctx, c, send, got))
	require.Equal(t, transposed, got)
}

func checkCommunicators(ctx context.Context, t *testing.T, c transport.Comm) {
	dup, err := c.Dup(ctx)
	require.NoError(t, err)
	require.True(t, c != dup)
	require.NoError(t, transport.Send(ctx, c, c.Rank(), 0, []int{1}))
	got := []int{0}
	_, err = transport.SendRecv(ctx, dup, c.Rank(), 0, []int{2}, c.Rank(), 0, got)
	require.NoError(t, err)
	require.Equal(t, []int{2}, got)

	color := min(c.Rank()-1, 0)
	rest, err := c.Split(ctx, color, -c.Rank())
	require.NoError(t, err)
	if color == transport.NoRank {
		require.Equal(t, transport.Comm{}, rest)
		require.Equal(t, []int{transport.NoRank, 0}, []int{rest.Rank(), rest.Size()})
		require.ErrorContains(t, rest.Barrier(ctx), "zero Comm")
		return
	}
	require.Equal(t, []int{c.Size() - 1 - c.Rank(), c.Size() - 1}, []int{rest.Rank(), rest.Size()})
	require.NoError(t, rest.Barrier(ctx))
}

func checkBadArguments(ctx context.Context, t *testing.T, c transport.Comm) {
	data := []int{1}
	assert.ErrorContains(t, transport.Send(ctx, c, c.Size(), 0, data), "there is no rank")
	assert.ErrorContains(t, transport.Send(ctx, c, 0, -1, data), "negative")
	assert.ErrorContains(t, transport.Send(ctx, transport.Comm{}, 0, 0, data), "zero Comm")
	assert.ErrorContains(t, transport.Bcast(ctx, c, -1, data), "there is no rank")
	assert.ErrorContains(t, transport.Allreduce(ctx, c, data, 9), "use Sum, Min or Max")
	assert.ErrorContains(t, transport.Alltoall(ctx, c, make([]int, c.Size()), nil), "same length")
	assert.NoError(t, c.Barrier(ctx))
}

func TestRunChecksItsArguments(t *testing.T) {
	require.ErrorContains(t, transport.Run(t.Context(), 1, nil), "needs a function")
	require.ErrorContains(t, transport.Run(t.Context(), 0, func(context.Context, transport.Comm) error { return nil }), "cannot run 0 ranks")
}

// Goroutines and processes reduce by different algorithms.
func TestSumsRoundAlikeOnAllTransports(t *testing.T) {
	for ranks := 1; ranks <= 13; ranks++ {
		var sums [][]float64
		body := func(ctx context.Context, g *fabric.Group) error {
			values := make([]float64, 50)
			for i := range values {
				values[i] = math.Tan(float64(i*ranks + g.Rank()))
			}
			err := transport.Allreduce(ctx, transport.Comm(fabric.HandleOf(g)), values, transport.Sum)
			if g.Rank() == ranks-1 {
				sums = append(sums, values)
			}
			return err
		}
		require.NoError(t, fabric.Run(t.Context(), ranks, body))
		require.NoError(t, fabric.RunSimulated(t.Context(), make([]int, ranks), 0, body))
		require.Equal(t, sums[0], sums[1])
	}
}
