package fabric

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNobodyPassesAGateEarly(t *testing.T) {
	var arrived atomic.Int64
	require.NoError(t, Run(t.Context(), gateRanks, func(ctx context.Context, g *Group) error {
		for round := range 20 {
			if round%10 == 5 && g.Rank() == round {
				time.Sleep(3 * gatePatience)
			}
			arrived.Add(1)
			if err := g.Barrier(ctx); err != nil {
				return err
			}
			assert.GreaterOrEqual(t, arrived.Load(), int64((round+1)*gateRanks))
		}
		return nil
	}))
}

func TestAGateDoesNotHideARankThatNeverComes(t *testing.T) {
	for want, instead := range map[error]Body{
		ErrFinished: func(context.Context, *Group) error { return nil },
		ErrMismatch: func(ctx context.Context, g *Group) error { return g.Allreduce(ctx, nil, func(_, _ []byte) {}) },
		context.Canceled: func(ctx context.Context, g *Group) error {
			ctx, cancel := context.WithCancel(ctx)
			cancel()
			return g.Barrier(ctx)
		},
	} {
		require.NoError(t, Run(t.Context(), gateRanks, func(ctx context.Context, g *Group) error {
			if g.Rank() == 7 {
				_ = instead(ctx, g)
			} else {
				assert.ErrorIs(t, g.Barrier(ctx), want)
			}
			return nil
		}))
	}
}
