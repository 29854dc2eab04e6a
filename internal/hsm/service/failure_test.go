package service_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
)

func neverFlush(o *service.Options) { o.FlushAfter = time.Hour }

func TestLostWritesAreNeverAcknowledged(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true, Server: neverFlush})
	c, old := s.Client(), noise(1, 50_000)
	putFile(t, c, "/f", old, striped(2, 4096))
	writer, other := openPath(t, c, "/f", striped(0, 0)), openPath(t, c, "/f", striped(0, 0))
	require.NoError(t, writeAt(writer, noise(2, 90_000), 0))
	s.KillMover(1)
	require.NoError(t, s.Boot())

	require.ErrorIs(t, other.Sync(background), syscall.EIO)
	require.ErrorContains(t, writer.Sync(background), "lost", "the loss was reported once, and must be again")
	_, err := writer.At(background).ReadAt(make([]byte, 1), 0)
	require.ErrorIs(t, err, syscall.EIO, "the writer must not be shown the old bytes")
	require.ErrorIs(t, writeAt(writer, []byte{1}, 0), syscall.EIO)
	require.ErrorIs(t, writer.Close(background), syscall.EIO)

	mustHold(t, c, "/f", old)
	putFile(t, c, "/f", noise(3, 60_000), striped(0, 0))
	mustHold(t, c, "/f", noise(3, 60_000))
	mustWasteNothing(t, s)
}

func TestFailedCommitFreesNothing(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, Server: func(o *service.Options) {
		neverFlush(o)
		o.Metadata.BeforeCommit = func() error {
			if failing.Load() {
				return syscall.EIO
			}
			return nil
		}
	}})
	f := openPath(t, s.Client(), "/f", striped(1, 0))
	require.NoError(t, s.Settle(background))
	require.NoError(t, writeAt(f, noise(1, 50_000), 0))
	before := statusOf(t, s).Devices[0].Free
	failing.Store(true)
	require.ErrorIs(t, f.Close(background), syscall.EIO)
	require.NoError(t, s.Settle(background))
	require.Equal(t, before, statusOf(t, s).Devices[0].Free, "the commit might have reached the disk")

	failing.Store(false)
	require.NoError(t, s.StopServer())
	require.NoError(t, s.Boot())
	require.Zero(t, mustWasteNothing(t, s))
}

func TestMoverThatLeavesLosesNothing(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true, Server: neverFlush})
	c, data := s.Client(), noise(1, 50_000)
	f := openPath(t, c, "/f", striped(2, 4096))
	require.NoError(t, writeAt(f, data, 0))
	putFile(t, c, "/doomed", data, striped(2, 4096))
	s.StopMover(1)

	_, err := fetch(c, "/f")
	require.ErrorContains(t, err, "device 2 is down")
	require.ErrorIs(t, writeAt(f, data, 0), syscall.EIO)
	require.False(t, statusOf(t, s).Devices[1].Up)
	require.Equal(t, 1, openPath(t, c, "/new", striped(2, 0)).Traits().Stripes, "new files avoid it")
	require.NoError(t, c.Remove(background, client.Ref{Path: "/doomed"}))
	require.NoError(t, s.Settle(background))

	require.NoError(t, s.Boot())
	require.NoError(t, f.Close(background))
	mustHold(t, c, "/f", data)
	require.Less(t, mustWasteNothing(t, s), int64(2*len(data)))
}

func TestWritesBecomeDurableUnasked(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, Server: func(o *service.Options) { o.FlushAfter = 10 * time.Millisecond }})
	f := openPath(t, s.Client(), "/f", striped(1, 0))
	require.NoError(t, writeAt(f, []byte("data"), 0))
	eventually(t, "a flush", func() bool { return statusOf(t, s).Devices[0].Used > 0 })
	s.Crash()
	require.NoError(t, s.Boot())
	mustHold(t, reconnect(t, s), "/f", []byte("data"))
	require.ErrorIs(t, f.Sync(background), syscall.ESTALE, "a handle does not outlive its server")
}

func TestStopDrains(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true, Server: neverFlush})
	d := rawData(t, s)
	opened, err := d.Open(background, &control.OpenRequest{Path: "/f", Write: true, Create: true, Layout: &control.Layout{StripeCount: 1}})
	require.NoError(t, err)
	plan, err := d.Plan(background, &control.PlanRequest{Handle: opened.Handle, Write: true, Extents: []int64{0, 4}})
	require.NoError(t, err)

	stopped := make(chan error)
	go func() { stopped <- s.Server.Stop(background) }()
	eventually(t, "new work to be refused", func() bool {
		_, err := d.Open(background, &control.OpenRequest{Path: "/f", Read: true})
		return err != nil
	})
	movers := mover.NewClient(nil, 0)
	defer movers.Close()
	pieces, err := plan.Shares[0].Unpack()
	require.NoError(t, err)
	require.NoError(t, movers.Write(background, plan.Shares[0].Address, plan.Shares[0].Grant, pieces, [][]byte{[]byte("late")}))
	_, err = d.Commit(background, &control.CommitRequest{Handle: opened.Handle, Transfer: plan.Transfer})
	require.NoError(t, err)
	require.NoError(t, <-stopped)

	s.Crash()
	require.NoError(t, s.Boot())
	mustHold(t, reconnect(t, s), "/f", []byte("late"))
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{DiskOnly: true, Simulated: true, Server: neverFlush})
	s.Disks[0].(*disk.Sim).SetCapacity(1 << 20)
	require.NoError(t, s.StopServer()) // so that it learns the size now
	require.NoError(t, s.Boot())
	c, data := reconnect(t, s), noise(1, 400<<10)
	f := openPath(t, c, "/f", striped(1, 0))
	for range 8 {
		require.NoError(t, writeAt(f, data, 0), "overwritten space comes back without a sync")
	}
	require.NoError(t, writeAt(f, data, int64(len(data))))
	require.ErrorIs(t, writeAt(f, data, 1<<20), syscall.ENOSPC)
	require.NoError(t, f.Close(background), "a refused write costs the earlier ones nothing")
	mustHold(t, c, "/f", bytes.Repeat(data, 2))

	require.NoError(t, c.Remove(background, client.Ref{Path: "/f"}))
	putFile(t, c, "/g", bytes.Repeat(data, 2), striped(1, 0))
}

func TestRemovedFileLastsWhileOpen(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true})
	c := s.Client()
	f := openPath(t, c, "/f", striped(1, 0))
	require.NoError(t, writeAt(f, []byte("data"), 0))
	require.NoError(t, c.Remove(background, client.Ref{Path: "/f"}))
	require.NotZero(t, mustWasteNothing(t, s))
	got := make([]byte, 4)
	_, err := f.At(background).ReadAt(got, 0)
	require.NoError(t, err)
	require.Equal(t, "data", string(got))
	require.NoError(t, f.Close(background))
	require.Zero(t, mustWasteNothing(t, s))
}

func TestSilentClientLosesItsDraft(t *testing.T) {
	t.Parallel()
	settings := config.Default()
	settings.Limits.Lease = 200 * time.Millisecond
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, Config: settings})
	d := rawData(t, s)
	opened, err := d.Open(background, &control.OpenRequest{Path: "/f", Write: true, Draft: true})
	require.NoError(t, err)
	eventually(t, "the draft to go", func() bool {
		report, err := s.Check(background)
		require.NoError(t, err)
		return report.Files == 0
	})
	_, err = d.Publish(background, &control.HandleRequest{Handle: opened.Handle})
	require.ErrorIs(t, err, syscall.ESTALE)
}

// Readers race writers, flushes and the freeing of what they were about to read.
func TestReadersSeeWholeWrites(t *testing.T) {
	t.Parallel()
	const writers, size = 6, 5000
	rounds := hsmtest.Scale(4, 10, 25)
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true, Server: func(o *service.Options) { o.FlushAfter = 3 * time.Millisecond }})
	c := s.Client()
	var group errgroup.Group
	for w := range int64(writers) {
		f := openPath(t, c, "/f", striped(2, 4096))
		require.NoError(t, writeAt(f, make([]byte, size), w*size))
		// A reader gives up after a few plans, so the writer keeps only one write ahead.
		turns := make(chan struct{})
		group.Go(func() (err error) {
			defer close(turns)
			for version := 1; version <= rounds && err == nil; version++ {
				turns <- struct{}{}
				if err = writeAt(f, bytes.Repeat([]byte{byte(version)}, size), w*size); err == nil && version%2 == 0 {
					err = f.Sync(background)
				}
			}
			return err
		})
		group.Go(func() (failure error) {
			got, written := make([]byte, size), byte(0)
			for range turns {
				if _, err := f.At(background).ReadAt(got, w*size); err != nil {
					failure = err
				} else if got[0] < written || bytes.Count(got, got[:1]) != size {
					failure = fmt.Errorf("read a stale or mixed write after version %d", written)
				}
				written++
			}
			return failure
		})
	}
	require.NoError(t, group.Wait())
	mustHold(t, c, "/f", bytes.Repeat([]byte{byte(rounds)}, writers*size))
	mustWasteNothing(t, s)
}

func TestDirectoryIsGuarded(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Damaged: true})
	putFile(t, s.Client(), "/f", []byte("data"), striped(1, 0))
	again := service.Options{Dir: s.Dir, Listen: "0"}
	_, err := service.Start(background, again)
	require.ErrorIs(t, err, meta.ErrInUse)

	// A fresh store would take all the data for abandoned.
	s.Stop()
	path := filepath.Join(s.Dir, service.MetadataFile)
	require.NoError(t, os.Rename(path, path+".away"))
	_, err = service.Start(background, again)
	require.ErrorContains(t, err, "missing")
	require.NoError(t, os.Rename(path+".away", path))
	require.NoError(t, s.Boot())
	mustHold(t, reconnect(t, s), "/f", []byte("data"))
}

func TestWrongMoversAreRefused(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true})
	ours, err := mover.ReadLabel(s.Disks[1])
	require.NoError(t, err)
	userToken, err := s.Client().AddUser(background, "u1", false)
	require.NoError(t, err)
	for want, c := range map[string]struct {
		label mover.Label
		token string
	}{
		"another storage service": {mover.Label{Service: "other", Device: 2}, s.Token},
		"served already":          {ours, s.Token},
		"newer than":              {mover.Label{Service: ours.Service, Device: 9}, s.Token},
		"administrator":           {token: userToken},
	} {
		sim := disk.NewSim(nil)
		if c.label != (mover.Label{}) {
			device, err := mover.OpenDevice(sim)
			require.NoError(t, err)
			require.NoError(t, device.Claim(c.label))
			require.NoError(t, device.Close())
		}
		ctx, cancel := context.WithTimeout(background, time.Minute)
		require.ErrorContains(t, service.RunMover(ctx, service.MoverOptions{Disk: sim, Server: s.Address, Token: c.token}), want)
		cancel()
	}
	devices := statusOf(t, s).Devices
	require.Len(t, devices, 2)
	require.True(t, devices[1].Up)
}

func TestSyncsShareCommits(t *testing.T) {
	t.Parallel()
	const files = 16
	var commits atomic.Int64
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, Server: func(o *service.Options) {
		neverFlush(o)
		o.Metadata.BeforeCommit = func() error {
			commits.Add(1)
			time.Sleep(time.Millisecond) // a slow disk
			return nil
		}
	}})
	c := s.Client()
	var open []*client.File
	for i := range files {
		open = append(open, openPath(t, c, fmt.Sprint("/", i), striped(1, 0)))
	}
	eventually(t, "syncs to meet", func() bool {
		for _, f := range open {
			require.NoError(t, writeAt(f, []byte{1}, 0))
		}
		commits.Store(0)
		var group errgroup.Group
		for _, f := range open {
			group.Go(func() error { return f.Sync(background) })
		}
		require.NoError(t, group.Wait())
		return commits.Load() < files
	})
}
