package fabric_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
)

// compose treats each pair of bytes (a, b) as the map x → ax+b, and composes
// them. That is associative, but any change of order shows.
func compose(left, right []byte) {
	for i := 0; i+1 < len(left); i += 2 {
		left[i], left[i+1] = left[i]*right[i], left[i+1]*right[i]+right[i+1]
	}
}

// maps returns n bytes of maps that can be inverted, so that none hides another.
func maps(rank, n int) []byte {
	b := pattern(rank, n)
	for i := 0; i < n; i += 2 {
		b[i] |= 1
	}
	return b
}

func checkAllreduce(ctx context.Context, t *testing.T, g *fabric.Group, n int) {
	want := maps(0, n)
	for rank := 1; rank < g.Size(); rank++ {
		compose(want, maps(rank, n))
	}
	got := maps(g.Rank(), n)
	require.NoError(t, g.Allreduce(ctx, got, compose))
	require.True(t, bytes.Equal(want, got), "%d bytes on %d ranks", n, g.Size())
}

func checkCollectives(ctx context.Context, t *testing.T, g *fabric.Group) {
	checkAllreduce(ctx, t, g, 16)
	checkAllreduce(ctx, t, g, large)

	share := func(rank int) []byte { return pattern(rank, []int{3, 0, large}[rank%3]) }
	checkShares := func(all [][]byte, err error) {
		require.NoError(t, err)
		require.Len(t, all, g.Size())
		for rank, got := range all {
			require.True(t, bytes.Equal(share(rank), got), "the share of rank %d", rank)
		}
	}
	checkShares(g.Allgather(ctx, share(g.Rank())))
	for _, root := range []int{0, g.Size() / 2, g.Size() - 1} {
		mine := share(g.Rank())
		got, err := g.Bcast(ctx, root, mine)
		require.NoError(t, err)
		require.True(t, bytes.Equal(share(root), got))
		require.True(t, bytes.Equal(share(g.Rank()), mine))

		fixed := pattern(g.Rank(), 40)
		require.NoError(t, g.BcastInto(ctx, root, fixed))
		require.Equal(t, pattern(root, 40), fixed)

		if all, err := g.Gather(ctx, root, mine); g.Rank() == root {
			checkShares(all, err)
		} else {
			require.NoError(t, err)
			require.Nil(t, all)
		}
	}

	for _, block := range []int{2, fabric.MaxInline + 1} {
		var send, want []byte
		for rank := range g.Size() {
			send = append(send, pattern(g.Rank()*g.Size()+rank, block)...)
			want = append(want, pattern(rank*g.Size()+g.Rank(), block)...)
		}
		got := make([]byte, len(send))
		require.NoError(t, g.Alltoall(ctx, send, got))
		require.True(t, bytes.Equal(want, got))
	}
}

// checkMembers checks that all ranks of g agree on it, and on who is in it.
func checkMembers(ctx context.Context, t *testing.T, g *fabric.Group, worldRanks []int) {
	require.Equal(t, len(worldRanks), g.Size())
	require.Equal(t, slices.Index(worldRanks, g.Endpoint().Rank()), g.Rank())
	all, err := g.Allgather(ctx, binary.AppendUvarint([]byte{byte(g.Endpoint().Rank())}, g.ID()[0]))
	require.NoError(t, err)
	for rank, want := range worldRanks {
		require.Equal(t, want, g.WorldRank(rank))
		require.Equal(t, binary.AppendUvarint([]byte{byte(want)}, g.ID()[0]), all[rank])
	}
}

var collectiveCases = []testCase{
	rankCase("collectives on groups of every size", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		var ranks []int
		for rank := g.Size() - 1; rank >= 0; rank-- {
			ranks = append(ranks, rank)
			if g.Rank() >= rank {
				checkCollectives(ctx, t, g.Subset(ranks, 0))
			}
		}
	}),

	rankCase("a barrier waits for the last rank", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		last := g.Size() - 1
		if g.Rank() != last {
			require.NoError(t, g.Barrier(ctx))
			require.NoError(t, g.Send(ctx, last, 0, nil))
			return
		}
		brief, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		for rank := range last {
			_, err := g.StartRecv(rank, 0, nil).Wait(brief)
			require.ErrorIs(t, err, context.DeadlineExceeded, "rank %d has passed the barrier", rank)
		}
		require.NoError(t, g.Barrier(ctx))
	}),

	rankCase("split, subset and derive", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		var want []int
		for rank := g.Size() - 1; rank > 0; rank-- {
			if rank%2 == g.Rank()%2 {
				want = append(want, rank)
			}
		}
		color := g.Rank() % 2
		if g.Rank() == 0 {
			color = -1
		}
		half, err := g.Split(ctx, color, -g.Rank())
		require.NoError(t, err)
		if g.Rank() == 0 {
			require.Nil(t, half)
			return
		}
		checkMembers(ctx, t, half, want)
		again, err := half.Split(ctx, 5, 0)
		require.NoError(t, err)

		reversed := make([]int, len(want))
		for i := range reversed {
			reversed[i] = len(want) - 1 - i
		}
		ids := map[fabric.ID]bool{g.ID(): true, half.ID(): true}
		for i, other := range []*fabric.Group{again, half.Derive(), half.Derive(), half.Subset(reversed, 0), half.Subset(reversed, 1)} {
			if i == 3 {
				slices.Reverse(want)
			}
			checkMembers(ctx, t, other, want)
			require.False(t, ids[other.ID()])
			ids[other.ID()] = true
		}
	}),

	rankCase("a rank that gives up fails the collective everywhere, and the next works", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		for quitter := range g.Size() {
			for _, n := range []int{8, large} {
				mine := ctx
				if g.Rank() == quitter {
					mine = cancelled(ctx)
				}
				require.ErrorIs(t, g.Allreduce(mine, maps(0, n), compose), context.Canceled)
				_, err := g.Allgather(mine, nil)
				require.ErrorIs(t, err, context.Canceled)
				checkAllreduce(ctx, t, g, n)
			}
		}
	}),

	rankCase("a collective that times out leaves no stale messages", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		if g.Rank() == 0 {
			for rank := 1; rank < g.Size(); rank++ {
				_, err := g.Recv(ctx, rank, 0, nil)
				require.NoError(t, err)
			}
			require.ErrorIs(t, g.Allreduce(ctx, maps(0, large), compose), context.DeadlineExceeded)
		} else {
			brief, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
			defer cancel()
			require.ErrorIs(t, g.Allreduce(brief, maps(0, large), compose), context.DeadlineExceeded)
			require.NoError(t, g.Send(ctx, 0, 0, nil))
		}
		checkAllreduce(ctx, t, g, large)
	}),

	rankCase("ranks that disagree all get an error", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		odd := g.Rank() == 1
		buf := make([]byte, map[bool]int{true: 4, false: 8}[odd])
		require.ErrorContains(t, g.Allreduce(ctx, buf, compose), "different lengths")
		if odd {
			require.ErrorContains(t, g.Barrier(ctx), "same collective calls")
		} else {
			require.ErrorContains(t, g.Allreduce(ctx, nil, compose), "same collective calls")
		}
		checkAllreduce(ctx, t, g, 8)
	}),
}
