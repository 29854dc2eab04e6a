package service_test

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
)

func TestCopyGoesFromMoverToMover(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 4})
	c, data := s.Client(), noise(1, hsmtest.Scale(3, 3, 6)<<20+123)
	putFile(t, c, "/four", data, striped(4, 64<<10))
	before := statusOf(t, s)
	require.NoError(t, c.Copy(background, "/four", "/three", storage.Options{StripeCount: 3, StripeSize: 100_000}))

	after, writers := statusOf(t, s), 0
	for i, d := range after.Devices {
		require.InDelta(t, len(data)/4, before.Devices[i].BytesWritten, 64<<10)
		if written := d.BytesWritten - before.Devices[i].BytesWritten; written > 0 {
			require.InDelta(t, len(data)/3, written, 100_000)
			writers++
		}
	}
	require.Equal(t, 3, writers)
	require.Less(t, after.ControlBytes, int64(len(data)/100), "file data must stay off the control path")
	mustHold(t, c, "/three", data)
}

func TestCopyKeepsHoles(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true})
	c := s.Client()
	f := openPath(t, c, "/sparse", striped(2, 4096))
	require.NoError(t, writeAt(f, []byte("far"), 1<<50))
	require.NoError(t, f.Truncate(background, 1<<60))
	require.NoError(t, c.Copy(background, "/sparse", "/copy", storage.Options{}))

	g, got := openPath(t, c, "/copy", striped(0, 0)), []byte("?????")
	_, err := g.At(background).ReadAt(got, 1<<50-1)
	require.NoError(t, err)
	require.Equal(t, "\x00far\x00", string(got))
	size, err := g.Size(background)
	require.NoError(t, err)
	require.EqualValues(t, 1<<60, size)
	require.EqualValues(t, 2*4096, mustWasteNothing(t, s))
}

func TestFailedCopyLeavesTheTarget(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{DiskOnly: true, Simulated: true})
	c := s.Client()
	s.Disks[0].(*disk.Sim).SetCapacity(1 << 20)
	putFile(t, c, "/big", noise(1, 600<<10), striped(1, 0))
	putFile(t, c, "/target", []byte("old"), striped(1, 0))
	used := mustWasteNothing(t, s)

	require.ErrorIs(t, c.Copy(background, "/big", "/target", storage.Options{}), syscall.ENOSPC)
	require.ErrorIs(t, c.Copy(background, "/target", "/big", storage.Options{Exclusive: true}), syscall.EEXIST)
	require.ErrorIs(t, c.Copy(background, "/none", "/new", storage.Options{}), syscall.ENOENT)
	mustHold(t, c, "/target", []byte("old"))
	_, err := c.Stat(background, client.Ref{Path: "/new"})
	require.ErrorIs(t, err, syscall.ENOENT)
	require.Equal(t, used, mustWasteNothing(t, s))
}
