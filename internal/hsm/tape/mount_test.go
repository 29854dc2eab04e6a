package tape

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/disk"
)

func waitFor(t *testing.T, l *Library, ready func(Status) bool) {
	t.Helper()
	require.Eventually(t, func() bool { return ready(l.Status()) }, time.Minute, time.Millisecond)
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) { f(p); return len(p), nil }

func TestQueuedRecallsMountEachCartridgeOnceAndGoForward(t *testing.T) {
	c := configFor(disk.NewSim(nil), 1, 1<<20)
	l := open(t, c)
	var all []Address
	for i := range 600 {
		all = append(all, store(t, l, fmt.Sprint(i%10), 1, random(i, 100)))
	}
	l = open(t, c)
	gate, err := l.mount(t.Context(), 0, l.cartridges["C000001"])
	require.NoError(t, err)
	var g errgroup.Group
	var mu sync.Mutex
	var order []Span
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(all)) {
		g.Go(func() error {
			return l.Read(t.Context(), all[i], 0, 100, writerFunc(func([]byte) {
				mu.Lock()
				defer mu.Unlock()
				order = append(order, all[i].Spans[0])
			}))
		})
	}
	waitFor(t, l, func(s Status) bool { return len(s.Queue) == len(all) })
	l.release(gate)
	require.NoError(t, g.Wait())
	require.EqualValues(t, 10, l.Status().Mounts)
	rewinds := map[string]int{}
	for i := 1; i < len(order); i++ {
		if a, b := order[i-1], order[i]; a.Cartridge == b.Cartridge && b.Position < a.Position {
			rewinds[a.Cartridge]++
			require.LessOrEqual(t, rewinds[a.Cartridge], 1)
		}
	}
}

func TestStripedSetsDoNotDeadlock(t *testing.T) {
	c := configFor(disk.NewSim(nil), 3, 400_000)
	c.Repository = Virtual{Dir: c.State, DriveCount: 3, MountDelay: 100 * time.Microsecond, SeekDelay: 10 * time.Microsecond}
	l := open(t, c)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var g errgroup.Group
	for i := range 9 {
		g.Go(func() error {
			data := random(i, 1_100_000)
			a, err := l.Store(ctx, Placement{Family: fmt.Sprint(i % 4), Width: 1 + i%3}, int64(len(data)), bytes.NewReader(data))
			for n := 0; n < 3 && err == nil; n++ {
				var got bytes.Buffer
				if err = l.Read(ctx, a, 0, a.Length, &got); err == nil && !bytes.Equal(data, got.Bytes()) {
					err = fmt.Errorf("stream %d differs", i)
				}
			}
			return err
		})
	}
	require.NoError(t, g.Wait())
}

func TestAWideSetIsNotStarved(t *testing.T) {
	l := open(t, configFor(disk.NewSim(nil), 2, 1<<20))
	wide := store(t, l, "wide", 2, random(1, 2*blockSize))
	store(t, l, "a", 1, []byte("a"))
	store(t, l, "b", 1, []byte("b"))
	narrow := []*cartridge{l.cartridges["C000003"], l.cartridges["C000004"]}
	held, err := l.mount(t.Context(), 0, narrow[0])
	require.NoError(t, err)
	var g errgroup.Group
	g.Go(func() error { return l.Read(t.Context(), wide, 0, wide.Length, io.Discard) })
	waitFor(t, l, func(s Status) bool { return len(s.Queue) == 1 })
	for i := range maxOvertaken + 1 { // one drive is always busy
		next, err := l.mount(t.Context(), 0, narrow[(i+1)%2])
		require.NoError(t, err)
		l.release(held)
		held = next
	}
	late, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = l.mount(late, 0, narrow[0])
	require.ErrorIs(t, err, context.Canceled, "it is made to wait, though a drive is idle")
	l.release(held)
	require.NoError(t, g.Wait())
}

func TestTheVaultNeedsAnOperator(t *testing.T) {
	c := configFor(disk.NewSim(nil), 1, 1<<20)
	l := open(t, c)
	away := store(t, l, "f", 1, []byte("cold"))
	require.NoError(t, l.SetVault("C000001", true))
	l = open(t, c)
	require.Equal(t, InVault, l.Reach(away))

	late, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorContains(t, l.Read(late, away, 0, 4, io.Discard), "fetch cartridge C000001 from the vault")

	var g errgroup.Group
	g.Go(func() error { return l.Read(t.Context(), away, 0, 4, io.Discard) })
	waitFor(t, l, func(s Status) bool { return len(s.Requests) == 1 && s.Requests[0].Cartridge == "C000001" })
	holds(t, l, store(t, l, "f", 1, []byte("warm")), []byte("warm")) // others go on
	require.NoError(t, l.SetVault("C000001", false))
	require.NoError(t, g.Wait())
	require.Empty(t, l.Status().Requests)
}

func TestOutOfService(t *testing.T) {
	c := configFor(disk.NewSim(nil), 2, 1<<20)
	l := open(t, c)
	data := random(1, 3*blockSize)
	a := store(t, l, "f", 2, data)
	require.NoError(t, l.SetDriveInService(0, false))
	holds(t, l, a, data) // one cartridge at a time
	require.NoError(t, l.SetDriveInService(1, false))
	l = open(t, c)
	require.ErrorIs(t, l.Read(t.Context(), a, 0, 1, io.Discard), ErrUnavailable)
	require.NoError(t, l.SetDriveInService(1, true))
	require.NoError(t, l.SetCartridgeInService("C000001", false))
	require.ErrorIs(t, l.Read(t.Context(), a, 0, 1, io.Discard), ErrUnavailable)
	require.NotContains(t, store(t, l, "f", 1, data).Cartridges(), "C000001")
	require.ErrorContains(t, l.SetDriveInService(2, true), "drives 0 to 1")
}
