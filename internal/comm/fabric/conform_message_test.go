package fabric_test

import (
	"bytes"
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
)

var messageCases = []testCase{
	rankCase("messages of every length", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		for _, route := range [][2]int{{left, right}, {g.Rank(), g.Rank()}} {
			for _, n := range lengths {
				sent := g.StartSend(route[1], 3, pattern(g.Rank(), n))
				got := make([]byte, n+9)
				m, err := g.StartRecv(route[0], 3, got).Wait(ctx)
				require.NoError(t, err)
				require.Equal(t, n, m)
				require.True(t, bytes.Equal(append(pattern(route[0], n), make([]byte, 9)...), got), "%d bytes", n)
				_, err = sent.Wait(ctx)
				require.NoError(t, err)
			}
		}
	}),

	rankCase("order within a tag, none between tags and groups", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		spaces := []struct {
			g   *fabric.Group
			tag int
		}{{g, 0}, {g, 1 << 30}, {g.Derive(), 0}}
		var sent []*fabric.Transfer
		for i, s := range spaces {
			for _, n := range lengths {
				sent = append(sent, s.g.StartSend(right, s.tag, pattern(i, n)))
			}
		}
		var got []byte
		for i := len(spaces) - 1; i >= 0; i-- {
			for _, n := range lengths {
				var err error
				got, err = spaces[i].g.RecvGrow(ctx, left, spaces[i].tag, got)
				require.NoError(t, err)
				require.True(t, bytes.Equal(pattern(i, n), got), "space %d, %d bytes", i, n)
			}
		}
		for _, s := range sent {
			_, err := s.Wait(ctx)
			require.NoError(t, err)
		}
	}),

	rankCase("short sends are buffered", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		buf := make([]byte, 2)
		for i := range 2000 {
			buf[0], buf[1] = byte(i), byte(i>>8)
			require.NoError(t, g.Send(ctx, right, 0, buf))
		}
		for i := range 2000 {
			_, err := g.Recv(ctx, left, 0, buf)
			require.NoError(t, err)
			require.Equal(t, i, int(buf[0])|int(buf[1])<<8)
		}
		counts := g.Endpoint().Counters()
		messages, size := counts.Messages, counts.Bytes
		assert.GreaterOrEqual(t, messages, int64(2000))
		assert.GreaterOrEqual(t, size, int64(4000))
	}),

	rankCase("many goroutines at once", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		var workers sync.WaitGroup
		for tag := range 8 {
			own := g.Derive()
			workers.Go(func() {
				for _, n := range lengths[:7] {
					sent := g.StartSend(right, tag, pattern(tag, n))
					got, err := g.RecvGrow(ctx, left, tag, nil)
					assert.NoError(t, err)
					assert.True(t, bytes.Equal(pattern(tag, n), got))
					_, err = sent.Wait(ctx)
					assert.NoError(t, err)
					assert.NoError(t, own.Barrier(ctx))
				}
			})
		}
		workers.Wait()
	}),

	rankCase("a short buffer fails only the receive", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		for _, n := range []int{10, large} {
			sent := g.StartSend(right, 0, pattern(0, n))
			buf := make([]byte, n-1)
			_, err := g.Recv(ctx, left, 0, buf)
			require.ErrorIs(t, err, fabric.ErrTruncated)
			require.Equal(t, make([]byte, n-1), buf)
			_, err = sent.Wait(ctx)
			require.NoError(t, err)
		}
	}),

	rankCase("there is no such rank", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		require.ErrorContains(t, g.Send(ctx, g.Size(), 0, nil), "there is no rank")
		_, err := g.RecvGrow(ctx, -1, 0, nil)
		require.ErrorContains(t, err, "there is no rank -1")
		_, err = g.Bcast(ctx, g.Size(), nil)
		require.ErrorContains(t, err, "there is no rank")
	}),

	rankCase("a cancelled receive leaves its message for the next", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		first, second := make([]byte, 1), make([]byte, 1)
		brief, cancel := context.WithTimeout(ctx, 5*time.Millisecond)
		defer cancel()
		_, err := g.Recv(brief, left, 0, first)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NoError(t, g.Barrier(ctx))

		require.NoError(t, g.Send(ctx, right, 0, []byte{7}))
		_, err = g.Recv(ctx, left, 0, second)
		require.NoError(t, err)
		require.Equal(t, []byte{0, 7}, append(first, second...))
	}),

	rankCase("a cancelled send fails its receive", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		_, err := g.StartSend(right, 0, pattern(0, large)).Wait(cancelled(ctx))
		require.ErrorIs(t, err, context.Canceled)
		require.NoError(t, g.Send(ctx, right, 0, []byte("next")))
		require.NoError(t, g.Barrier(ctx))

		_, err = g.RecvGrow(ctx, left, 0, nil)
		require.ErrorIs(t, err, context.Canceled)
		require.ErrorContains(t, err, "gave up")
		got, err := g.RecvGrow(ctx, left, 0, nil)
		require.NoError(t, err)
		require.Equal(t, "next", string(got))
	}),

	rankCase("both sides agree on a send that is cancelled late", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		want := pattern(0, large)
		for i := range 20 {
			data, got := bytes.Clone(want), make([]byte, large)
			sent := g.StartSend(right, 0, data)
			if (i+g.Rank())%2 == 0 {
				time.Sleep(100 * time.Microsecond)
			}
			received := g.StartRecv(left, 0, got)
			_, sendErr := sent.Wait(cancelled(ctx))
			clear(data)
			_, recvErr := received.Wait(ctx)
			require.True(t, recvErr != nil || bytes.Equal(want, got))

			outcome := map[bool][]byte{true: {1}, false: {0}}
			require.NoError(t, g.Send(ctx, right, 1, outcome[sendErr == nil]))
			theirs, err := g.RecvGrow(ctx, left, 1, nil)
			require.NoError(t, err)
			require.Equal(t, outcome[recvErr == nil], theirs)
		}
	}),

	rankCase("messages that nobody takes do not hold up the end", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		left, right := neighbors(g)
		require.NoError(t, g.Send(ctx, right, 0, pattern(0, fabric.MaxInline)))
		g.StartSend(right, 1, pattern(0, large))
		g.StartRecv(left, 2, make([]byte, large))
	}),
}
