package service_test

import (
	"context"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
)

var lockedFile = client.Ref{Path: "/f"}

func startWithFile(t *testing.T) (*hsmtest.Service, *client.Client) {
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true})
	putFile(t, s.Client(), lockedFile.Path, []byte("x"), striped(1, 4096))
	return s, s.Client()
}

// askForLock returns a function that waits for the outcome.
func askForLock(ctx context.Context, c *client.Client, level client.Level) func() (*client.Lock, error) {
	var group errgroup.Group
	var l *client.Lock
	group.Go(func() (err error) {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		l, err = c.SetLock(ctx, lockedFile, client.LockOptions{Level: level})
		return err
	})
	return func() (*client.Lock, error) {
		err := group.Wait()
		return l, err
	}
}

func mustLock(t *testing.T, wait func() (*client.Lock, error)) *client.Lock {
	t.Helper()
	l, err := wait()
	require.NoError(t, err)
	return l
}

func TestHolderIsToldAndReduces(t *testing.T) {
	t.Parallel()
	_, c := startWithFile(t)
	ctx := t.Context()
	holder := mustLock(t, askForLock(ctx, c, client.WriteLock))
	_, err := c.SetLock(ctx, lockedFile, client.LockOptions{Level: client.ReadLock, NoWait: true})
	require.ErrorIs(t, err, syscall.EAGAIN)

	reading := askForLock(ctx, c, client.ReadLock)
	require.Equal(t, client.ReadLock, <-holder.Wanted())
	listed, _, err := c.Locks(ctx, lockedFile)
	require.NoError(t, err)
	require.Len(t, listed, 2)
	require.Equal(t, []any{true, true, false, "/f", "admin"}, []any{listed[0].Held, listed[0].Asked, listed[1].Held, listed[1].Path, listed[1].User})
	require.NoError(t, holder.Reduce(ctx, client.ReadLock))
	reader := mustLock(t, reading)
	require.ErrorIs(t, holder.Reduce(ctx, client.WriteLock), syscall.EINVAL)

	// A waiter that gives up leaves the queue.
	impatient, giveUp := context.WithCancel(ctx)
	writing := askForLock(impatient, c, client.WriteLock)
	require.Equal(t, client.NoLock, <-reader.Wanted())
	giveUp()
	_, err = writing()
	require.ErrorIs(t, err, context.Canceled)
	for _, l := range []*client.Lock{mustLock(t, askForLock(ctx, c, client.ReadLock)), holder, reader, reader} {
		require.NoError(t, l.Reduce(ctx, client.NoLock))
	}
	listed, _, err = c.Locks(ctx, client.Ref{})
	require.NoError(t, err)
	require.Empty(t, listed)
}

func TestLostLockIsReported(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(s *hsmtest.Service) error{
		"broken": func(s *hsmtest.Service) error {
			_, err := s.Client().BreakLocks(t.Context(), lockedFile, 0)
			return err
		},
		"revoked":        func(s *hsmtest.Service) error { return s.Client().RevokeCapabilities(t.Context(), lockedFile) },
		"server stopped": (*hsmtest.Service).StopServer,
		"server killed":  func(s *hsmtest.Service) error { s.KillServer(); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, c := startWithFile(t)
			made, err := c.MakeCapability(t.Context(), lockedFile, capability.Write)
			require.NoError(t, err)
			holder := mustLock(t, askForLock(t.Context(), s.ClientAs(made.Text()), client.WriteLock))
			next := askForLock(t.Context(), c, client.WriteLock)
			<-holder.Wanted()
			require.NoError(t, lose(s))
			<-holder.Done()
			require.ErrorIs(t, holder.Reduce(t.Context(), client.NoLock), syscall.ENOLCK)
			if l, err := next(); s.Server != nil {
				require.NoError(t, err)
				require.NoError(t, l.Reduce(t.Context(), client.NoLock))
			} else {
				require.Error(t, err, "a server that is going grants nothing")
			}
		})
	}
}

func TestLockOfAHolderThatHasGoneIsCleared(t *testing.T) {
	t.Parallel()
	s, c := startWithFile(t)
	conn, err := control.Dial(s.Address, s.Token, nil)
	require.NoError(t, err)
	defer conn.Close()
	stream, err := control.NewLocksClient(conn).Hold(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.Send(&control.HoldRequest{Ref: &control.Ref{Path: "/f"}, Level: 2}))
	state, err := stream.Recv()
	require.NoError(t, err)
	require.True(t, state.Held)
	next := askForLock(t.Context(), c, client.WriteLock)
	require.NoError(t, conn.Close())
	require.NoError(t, mustLock(t, next).Reduce(t.Context(), client.NoLock))
}

// Each holder keeps its lock until it is asked, so a lost notification would hang.
func TestLocksExclude(t *testing.T) {
	t.Parallel()
	_, c := startWithFile(t)
	const workers, writer = 6, 100
	var inside atomic.Int64
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var group errgroup.Group
	var turns atomic.Int64
	enough := make(chan struct{})
	for i := range workers {
		level, weight := client.ReadLock, int64(1)
		if i%2 == 0 {
			level, weight = client.WriteLock, writer
		}
		group.Go(func() error {
			for turns.Load() < 200 {
				l, err := c.SetLock(ctx, lockedFile, client.LockOptions{Level: level})
				if err != nil {
					return err
				}
				if n := inside.Add(weight); n > writer {
					t.Errorf("%d writers and %d readers hold the lock", n/writer, n%writer)
				}
				if turns.Add(1) == 200 {
					close(enough)
				}
				select {
				case <-l.Wanted():
				case <-enough:
				case <-ctx.Done():
				}
				inside.Add(-weight)
				if err := l.Reduce(ctx, client.NoLock); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
}
