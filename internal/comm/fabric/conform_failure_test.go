package fabric_test

import (
	"context"
	"fmt"
	"io/fs"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/shm"
)

// waits are the ways in which a rank can wait for rank 1.
var waits = []func(ctx context.Context, g *fabric.Group) error{
	func(ctx context.Context, g *fabric.Group) error { return g.Send(ctx, 1, 0, make([]byte, large)) },
	func(ctx context.Context, g *fabric.Group) error { return g.Barrier(ctx) },
	func(ctx context.Context, g *fabric.Group) error {
		_, err := g.Recv(ctx, 1, 0, nil)
		return err
	},
}

// failureCase has rank 1 fail while the others wait in various ways, and with
// a context that does not help them.
func failureCase(name, want string, fail func(ctx context.Context, g *fabric.Group) error) testCase {
	return testCase{name, func(t *testing.T, run runner) {
		for i := range waits {
			err := run(func(ctx context.Context, g *fabric.Group) error {
				if g.Rank() == 1 {
					return fail(ctx, g)
				}
				err := waits[(i+g.Rank())%len(waits)](context.WithoutCancel(ctx), g)
				assert.Error(t, err)
				<-ctx.Done()
				assert.ErrorContains(t, g.Endpoint().Await(new(shm.Bell), 0, true), want)
				return err
			})
			var failure *fabric.RankError
			require.ErrorAs(t, err, &failure)
			require.Equal(t, 1, failure.Rank)
			require.ErrorContains(t, err, "rank 1: "+want)
		}
	}}
}

var failureCases = []testCase{
	failureCase("a rank returns an error", "broken", func(context.Context, *fabric.Group) error {
		return fmt.Errorf("broken: %w", fs.ErrPermission)
	}),
	failureCase("a rank faults", "panic: runtime error: invalid memory address", func(context.Context, *fabric.Group) error {
		var g *fabric.Group
		return fmt.Errorf("unreachable: %d", g.Rank())
	}),
	failureCase("a rank ends its goroutine", "ended by runtime.Goexit", func(context.Context, *fabric.Group) error {
		runtime.Goexit()
		return nil
	}),
	failureCase("a background goroutine panics", "panic: in the background", func(ctx context.Context, g *fabric.Group) error {
		g.Endpoint().Go(func() { panic("in the background") })
		<-ctx.Done()
		return nil
	}),
	failureCase("a service panics", "panic: asked to", func(ctx context.Context, g *fabric.Group) error {
		_, err := g.Endpoint().Call(ctx, 1, ask(askPanic, nil))
		return err
	}),

	{"all ranks fail at once", func(t *testing.T, run runner) {
		err := run(func(_ context.Context, g *fabric.Group) error {
			return fmt.Errorf("number %d: %w", g.Rank(), fs.ErrNotExist)
		})
		var failure *fabric.RankError
		require.ErrorAs(t, err, &failure)
		require.ErrorIs(t, err, fs.ErrNotExist)
		require.EqualError(t, err, fmt.Sprintf("rank %d: number %[1]d: %v", failure.Rank, fs.ErrNotExist))
	}},

	rankCase("waiting for a rank that has returned", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		if g.Rank() == 1 {
			require.NoError(t, g.Send(ctx, 0, 9, []byte("last words")))
			return
		}
		for i, wait := range waits {
			err := wait(ctx, g)
			require.ErrorIs(t, err, fabric.ErrFinished, "wait %d", i)
			require.ErrorContains(t, err, "rank 1 has already returned")
		}
		if g.Rank() == 0 {
			got, err := g.RecvGrow(ctx, 1, 9, nil)
			require.NoError(t, err)
			require.Equal(t, "last words", string(got))
		}
	}),

	rankCase("a rank that lingers in a scope has left all others", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		kept, other := g.DeriveScope(), g.DeriveScope()
		within := kept.Derive()
		if g.Rank() == 1 {
			s := serviceOf(g)
			s.unfinished, s.finish = []fabric.ID{kept.ID()}, func() error { return within.Barrier(ctx) }
			return
		}
		for _, left := range []*fabric.Group{g, other} {
			_, err := left.Recv(ctx, 1, 0, nil)
			require.ErrorIs(t, err, fabric.ErrFinished)
			require.True(t, left.Left(1))
		}
		require.False(t, within.Left(1))
		require.NoError(t, within.Barrier(ctx))
		_, err := within.Recv(ctx, 1, 0, nil)
		require.ErrorIs(t, err, fabric.ErrFinished)
	}),

	rankCase("a send succeeds if its receiver returns at once", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		if g.Rank() != 0 {
			_, err := g.RecvGrow(ctx, 0, 0, nil)
			require.NoError(t, err)
			return
		}
		for rank := 1; rank < g.Size(); rank++ {
			require.NoError(t, g.Send(ctx, rank, 0, make([]byte, large)))
		}
	}),
}
