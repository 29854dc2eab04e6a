//go:build big

package fabric_test

import (
	"bytes"
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
)

// bigMessage sends more than 2³¹ bytes.
var bigMessage = rankCase("big", func(ctx context.Context, t *testing.T, g *fabric.Group) {
	const size = 1<<31 + 12345
	period := pattern(0, 1<<20+7)
	data := make([]byte, size)
	if g.Rank() == 0 {
		for at := 0; at < size; at += len(period) {
			copy(data[at:], period)
		}
		require.NoError(t, g.Send(ctx, 1, 0, data))
		return
	}
	n, err := g.StartRecv(0, 0, data).Wait(ctx)
	require.NoError(t, err)
	require.Equal(t, size, n)
	for at := 0; at < size; at += len(period) {
		require.True(t, bytes.HasPrefix(period, data[at:min(at+len(period), size)]), "at %d", at)
	}
})

func TestBigMessage(t *testing.T) { bigMessage.test(t, goroutines(2)) }
