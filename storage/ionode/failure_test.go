package ionode_test

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// brief is a timeout on the clock of a simulated network.
const brief = 600 * time.Millisecond

var firstByte = storage.Extent{Length: 1}

func lock(t *testing.T, f storage.File, e storage.Extent) func() error {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	unlock, err := f.(storage.Locker).Lock(ctx, e, true)
	require.NoError(t, err)
	return unlock
}

// later runs call on a goroutine, and returns a function that waits for its error.
func later(t *testing.T, call func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return func() error {
		select {
		case err := <-done:
			return err
		case <-time.After(hang):
			t.Fatal("the call hangs")
			return nil
		}
	}
}

func writeLater(ctx context.Context, t *testing.T, f storage.File, data []byte) func() error {
	return later(t, func() error {
		_, err := f.WriteList(ctx, at(0, data))
		return err
	})
}

func lockLater(ctx context.Context, t *testing.T, f storage.File) func() error {
	return later(t, func() error {
		_, err := f.(storage.Locker).Lock(ctx, firstByte, true)
		return err
	})
}

// gate holds up a node's writes and syncs until it is opened.
type gate struct {
	waiting atomic.Int64
	open    func()
	wrap    func(storage.File) storage.File
}

func newGate(t *testing.T) *gate {
	ctx, open := context.WithCancel(t.Context())
	g := &gate{open: open}
	g.wrap = hook(false, func(string, storage.Extent) error {
		g.waiting.Add(1)
		<-ctx.Done()
		return nil
	})
	return g
}

func (g *gate) await(t *testing.T, calls int64) {
	eventually(t, func() bool { return g.waiting.Load() >= calls })
}

func content(t *testing.T, c *ionodetest.Cluster) string {
	data, err := os.ReadFile(filepath.Join(c.Root, "a"))
	require.NoError(t, err)
	return string(data)
}

func TestASilentNodeFailsEveryCall(t *testing.T) {
	t.Setenv(wire.EnvTimeout, brief.String())
	for name, from := range map[string]int64{"the whole node": 0, "one lane": 1} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				c := n.start(1, ionode.Config{})
				f := open(t, c.Name("a"), 0)
				unlock := lock(t, f, firstByte)
				require.NoError(t, writeLater(t.Context(), t, f, []byte("opens a lane"))())
				waiter := lockLater(t.Context(), t, f)

				n.cut(c.Nodes[0], from)
				for _, err := range []error{
					writeLater(t.Context(), t, f, make([]byte, 4<<20))(), waiter(), f.Sync(t.Context()), unlock(), f.Close(t.Context()),
				} {
					require.ErrorIs(t, err, syscall.ETIMEDOUT)
					require.ErrorContains(t, err, "I/O node "+c.Nodes[0].Address+": no answer within 600ms (COLLIO_TIMEOUT")
				}
				_, err := storage.Open(t.Context(), c.Name("a"), creating)
				require.ErrorIs(t, err, syscall.ETIMEDOUT)
				require.NotErrorIs(t, err, context.DeadlineExceeded, "that would pass for a cancellation")
			})
		})
	}
}

func TestALiveNodeMayTakeItsTime(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		t.Setenv(wire.EnvTimeout, brief.String())
		g, ctx := newGate(t), t.Context()
		c := n.start(2, ionode.Config{Wrap: g.wrap, Lease: brief, Idle: brief})
		f, holder, idle := open(t, c.Name("a"), 0), open(t, c.Name("a"), 1), open(t, c.Name("a"), 0)
		unlock := lock(t, holder, firstByte)
		calls := []func() error{writeLater(ctx, t, f, make([]byte, 4<<20)), later(t, func() error { return f.Sync(ctx) }), lockLater(ctx, t, f)}
		g.await(t, 2)
		time.Sleep(2 * brief)
		g.open()
		require.NoError(t, unlock())
		for _, call := range calls {
			require.NoError(t, call())
		}
		require.NoError(t, idle.Close(ctx))
	})
}

func TestACutOffClientLosesItsLocksButNotBeforeItsWriteHasLanded(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		g := newGate(t)
		c := n.start(1, ionode.Config{Wrap: g.wrap, Lease: brief})
		other := n.start(1, ionode.Config{Root: c.Root})
		next := open(t, other.Name("a"), 0)
		t.Setenv(wire.EnvTimeout, (2 * brief).String())
		f := open(t, c.Name("a"), 0)
		unlock := lock(t, f, firstByte)
		write := writeLater(t.Context(), t, f, []byte("stale"))
		g.await(t, 1)
		n.cut(c.Nodes[0], 0)

		successor := later(t, func() error {
			if _, err := next.(storage.Locker).Lock(t.Context(), firstByte, true); err != nil {
				return err
			}
			_, err := next.WriteList(t.Context(), at(0, []byte("fresh")))
			return err
		})
		require.Error(t, write())
		require.ErrorContains(t, unlock(), "the lock may have been lost early")
		require.Zero(t, other.Nodes[0].Stats().Locks.Grants)
		g.open()
		require.NoError(t, successor())
		eventually(t, func() bool { return c.Nodes[0].Stats().Sessions == 0 })
		require.Equal(t, "fresh", content(t, c))
	})
}

func TestASilentClientIsDropped(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		t.Setenv(wire.EnvTimeout, brief.String())
		c := n.start(1, ionode.Config{Idle: brief})
		open(t, c.Name("a"), 0)
		n.cut(c.Nodes[0], 0)
		eventually(t, func() bool { return c.Nodes[0].Stats().Sessions == 0 })
	})
}

func TestACancelledWriteEndsBeforeItsLockDoes(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		g := newGate(t)
		c := n.start(1, ionode.Config{Wrap: g.wrap})
		f := open(t, c.Name("a"), 0)
		unlock := lock(t, f, firstByte)
		ctx, cancel := context.WithCancel(t.Context())
		write := writeLater(ctx, t, f, []byte("stale"))
		g.await(t, 1)
		cancel()
		require.ErrorIs(t, write(), context.Canceled)

		time.AfterFunc(brief/6, g.open)
		require.NoError(t, unlock())
		require.Equal(t, "stale", content(t, c))
		require.NoError(t, writeLater(t.Context(), t, f, []byte("fresh"))())
		require.Equal(t, "fresh", content(t, c))
	})
}

func TestWaitsForALockEndWithTheirContextOrTheirHandle(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{})
	holder, f := open(t, c.Name("a"), 0), open(t, c.Name("a"), 0)
	waiting := func(n int64) { eventually(t, func() bool { return c.Nodes[0].Stats().Locks.Waiting == n }) }
	unlock := lock(t, holder, firstByte)
	ctx, cancel := context.WithCancel(t.Context())
	cancelled, closed := lockLater(ctx, t, f), lockLater(t.Context(), t, f)
	waiting(2)
	cancel()
	require.ErrorIs(t, cancelled(), context.Canceled)
	waiting(1)
	require.NoError(t, f.Close(t.Context()))
	require.ErrorIs(t, closed(), fs.ErrClosed)
	waiting(0)

	require.NoError(t, holder.Close(t.Context()))
	require.ErrorIs(t, unlock(), fs.ErrClosed)
	unlock = lock(t, open(t, c.Name("a"), 0), firstByte)
	require.NoError(t, unlock())
	require.ErrorIs(t, unlock(), syscall.ENOLCK)
}

func TestLocksThatAreRefused(t *testing.T) {
	c, ctx := ionodetest.Start(t, 1, ionode.Config{}), t.Context()
	f := open(t, c.Name("a"), 0)
	reader, err := storage.Open(ctx, c.Name("a"), storage.Options{Read: true})
	require.NoError(t, err)
	defer reader.Close(ctx)
	require.ErrorContains(t, lockLater(ctx, t, reader)(), "open for writing")
	_, err = f.(storage.Locker).Lock(ctx, storage.Extent{Offset: -1, Length: 1}, true)
	require.ErrorIs(t, err, fs.ErrInvalid)

	for i := range int64(protocol.MaxCalls + 1) {
		if _, err = f.(storage.Locker).Lock(ctx, storage.Extent{Offset: i, Length: 1}, true); err != nil {
			break
		}
	}
	require.ErrorContains(t, err, "1024 calls and locks")
	require.NoError(t, f.Close(ctx))
}

func TestShutdownFinishesTheCallsInProgress(t *testing.T) {
	g := newGate(t)
	c := ionodetest.Start(t, 1, ionode.Config{Wrap: g.wrap})
	f := open(t, c.Name("a"), 0)
	write := writeLater(t.Context(), t, f, []byte("whole"))
	g.await(t, 1)
	stopped := later(t, func() error {
		c.Nodes[0].Stop()
		return nil
	})
	var err error
	eventually(t, func() bool {
		_, err = f.Size(t.Context())
		return err != nil
	})
	require.ErrorContains(t, err, "shutting down")
	g.open()
	require.NoError(t, write())
	require.NoError(t, stopped())
	require.Equal(t, "whole", content(t, c))
	require.Error(t, f.Close(t.Context()))
}
