package hierarchy_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

func TestAFileGoesDownAndComesBack(t *testing.T) {
	t.Parallel()
	s, ctx := startWith(t, "", hsmtest.Options{Movers: 3}), t.Context()
	want := slices.Concat(noise(1, 3*mib), make([]byte, mib), noise(2, 1000))
	s.write("/f", 0, want[:3*mib])
	s.write("/f", 4*mib, want[4*mib:])
	require.Equal(t, "disk", s.where("/f"))
	require.EqualValues(t, 3*mib+1000, s.move(migrate, "/f").Bytes)
	require.Equal(t, "disk archived", s.where("/f"))
	require.Zero(t, s.move(migrate, "/f").Bytes)
	s.move(purge, "/f")
	require.Zero(t, s.status().Tiers[0].Used)
	s.restart("")
	require.Equal(t, "archived", s.where("/f"))

	// A write and a cut need no staging, and only the change is migrated.
	f := s.open("/f")
	require.True(t, f.Traits().Tape)
	copy(want[100:], "changed")
	_, err := f.At(ctx).WriteAt([]byte("changed"), 100)
	require.NoError(t, err)
	require.Empty(t, s.where("/f"))
	require.NoError(t, errors.Join(f.Truncate(ctx, 2*mib), f.Truncate(ctx, 3*mib), f.Purge(ctx), f.Close(ctx)))
	want = slices.Concat(want[:2*mib], make([]byte, mib))
	require.EqualValues(t, 7, s.status().MigratedBytes)
	require.Zero(t, s.status().StagedBytes)

	require.NoError(t, s.c.Copy(ctx, "/f", "/copy", storage.Options{}))
	s.holds("/copy", want)
	s.holds("/f", want)
	require.Equal(t, "disk archived", s.where("/f"))
	f = s.open("/f")
	require.False(t, f.Traits().Tape)
	require.NoError(t, f.Close(ctx))
}

func TestOnlyTheRangeIsStaged(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, "[hierarchy.default]\nstage = 'range'"), t.Context()
	want := noise(1, 4*mib)
	s.write("/f", 0, want)
	s.move(purge, "/f")
	f := s.open("/f")
	defer f.Close(ctx)
	got := make([]byte, 10)
	_, err := f.At(ctx).ReadAt(got, 3*mib+5)
	require.NoError(t, err)
	require.Equal(t, want[3*mib+5:][:10], got)
	require.EqualValues(t, 256*kib, s.status().StagedBytes)
	require.NoError(t, f.Stage(ctx, []storage.Extent{{Offset: 900, Length: 50}, {Offset: 10, Length: 20}, {Offset: 1 << 40, Length: 1}}))
	require.EqualValues(t, 256*kib+70, s.status().StagedBytes)
	require.Equal(t, "archived", s.where("/f"))
	s.holds("/f", want)
	require.EqualValues(t, 4*mib, s.status().StagedBytes)
}

func TestDirectoriesPinsAndClasses(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, "[hierarchy.scratch]\nclasses = ['large']\ndisk_only = true"), t.Context()
	for _, dir := range []string{"/d", "/d/e"} {
		_, err := s.c.Mkdir(ctx, client.Ref{Path: dir}, 0o755)
		require.NoError(t, err)
	}
	s.write("/outside", 0, noise(0, 10))
	_, err := s.c.Symlink(ctx, "/outside", client.Ref{Path: "/d/link"})
	require.NoError(t, err)
	s.write("/d/a", 0, noise(1, 10))
	s.write("/d/e/b", 0, noise(2, 10))
	s.write("/d/empty", 0, nil)
	require.NoError(t, s.tryWrite("/d/scratch", 0, noise(3, 10), storage.Options{Class: "large"}))
	s.move(purge, "/d/a")
	s.move(pin, "/d/a")
	require.ErrorIs(t, s.tryMove(purge, "/d/a"), syscall.EBUSY)
	require.ErrorIs(t, s.tryMove(purge, "/d/scratch"), errors.ErrUnsupported)
	require.ErrorContains(t, s.tryMove(purge, "/d/e/b", "/nothing"), "/nothing")

	reply := s.move(purge, "/d")
	require.Equal(t, []int64{2, 2}, []int64{reply.Files, reply.Skipped})
	for path, want := range map[string]string{
		"/outside": "disk", "/d/a": "disk archived pinned", "/d/e/b": "archived", "/d/empty": "disk archived", "/d/scratch": "disk",
	} {
		require.Equal(t, want, s.where(path), path)
	}
	s.move(unpin, "/d")
	s.move(purge, "/d/a")
	s.move(stage, "/")
	require.Equal(t, "disk archived", s.where("/d/e/b"))
}

func TestRecallingManyFilesMountsEachCartridgeOnce(t *testing.T) {
	t.Parallel()
	s := start(t, "[library]\ndrives = 1\ncartridge_size = '220KiB'")
	var paths []string
	cartridges := hsmtest.Scale(2, 3, 10)
	for i := range 20 * cartridges {
		paths = append(paths, fmt.Sprint("/f", i))
		s.write(paths[i], 0, noise(i, 10*kib))
	}
	shuffle := func(seed uint64) []string {
		order := slices.Clone(paths)
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		return order
	}
	s.move(purge, shuffle(1)...)
	s.restart("")
	require.EqualValues(t, len(paths)*10*kib, s.move(stage, shuffle(2)...).Bytes)
	for i, path := range paths {
		s.holds(path, noise(i, 10*kib))
	}
	status := s.status()
	require.Len(t, status.Cartridges, cartridges)
	for _, c := range status.Cartridges {
		require.EqualValues(t, 1, c.Mounts, c.Name)
	}
}

// slowLibrary keeps every mount waiting while its robot is locked.
type slowLibrary struct {
	disk.FS
	robot *sync.RWMutex
}

func (l slowLibrary) OpenFile(name string, flag int) (disk.File, error) {
	l.robot.RLock()
	defer l.robot.RUnlock()
	return l.FS.OpenFile(name, flag)
}

func TestSeparateReadsAreSortedInTheMountQueue(t *testing.T) {
	t.Parallel()
	robot := new(sync.RWMutex)
	s := startWith(t, "[library]\ndrives = 1\ncartridge_size = '220KiB'", hsmtest.Options{
		Simulated: true, Server: func(o *service.Options) { o.Cartridges = slowLibrary{o.Cartridges, robot} },
	})
	paths := s.fill(hsmtest.Scale(25, 35, 60))
	s.restart("")
	robot.Lock()
	var g errgroup.Group
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(len(paths)) {
		g.Go(func() error { _, err := s.read(paths[i]); return err })
	}
	assert.Eventually(t, func() bool { return len(s.status().MountQueue) == len(paths)-1 }, time.Minute, 5*time.Millisecond)
	robot.Unlock()
	require.NoError(t, g.Wait())
	for _, c := range s.status().Cartridges {
		require.LessOrEqual(t, c.Mounts, int64(2), "once, and once for the file that goes on from the cartridge before")
	}
}

func TestWritesThatRaceMovesAreNeverLost(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, "[library]\ncartridge_size = '256KiB'"), t.Context()
	const writers, part = 3, 100 * kib
	want := noise(0, writers*part)
	s.write("/f", 0, want)
	f := s.open("/f")
	var writing, moving errgroup.Group
	// Each write sets off one kind of move, so that the work does not depend on who is faster.
	moves := []func() error{
		func() error { return f.Purge(ctx) },
		func() error { return errors.Join(f.Migrate(ctx), f.Stage(ctx, nil)) },
		func() error { _, err := s.Hierarchy().Repack(ctx, nil, true); return err },
	}
	for w := range writers {
		writing.Go(func() error {
			rng, mine := rand.New(rand.NewPCG(uint64(w), 0)), want[w*part:][:part]
			for i := range hsmtest.Scale(3, 9, 30) {
				moving.Go(moves[(w+i)%len(moves)])
				at := rng.IntN(part - 1)
				data := noise(100*w+i+1, 1+rng.IntN(min(part-at, 20*kib)))
				copy(mine[at:], data)
				_, err := f.At(ctx).WriteAt(data, int64(w*part+at))
				got := make([]byte, part)
				if err == nil {
					_, err = f.At(ctx).ReadAt(got, int64(w*part))
				}
				if err != nil || !bytes.Equal(mine, got) {
					return fmt.Errorf("writer %d does not read its write %d back: %w", w, i, err)
				}
			}
			return nil
		})
	}
	require.NoError(t, errors.Join(writing.Wait(), moving.Wait(), f.Purge(ctx), f.Close(ctx)))
	require.Equal(t, "archived", s.where("/f"))
	s.holds("/f", want)
}

func TestFilesLargerThanTheDisks(t *testing.T) {
	t.Parallel()
	capacity := int64(hsmtest.Scale(mib, mib, 2*mib))
	size := int(capacity * 5 / 4)
	for name, text := range map[string]string{"by configuration": fmt.Sprint("disk.capacity = ", capacity), "by the disks' size": ""} {
		t.Run(name, func(t *testing.T) {
			s := startWith(t, text, hsmtest.Options{Simulated: true, Movers: 2})
			if text == "" {
				for _, d := range s.Disks {
					d.(*disk.Sim).SetCapacity(capacity / 2)
				}
				s.restart("")
			}
			var g errgroup.Group
			for i := range hsmtest.Scale(2, 3, 3) {
				g.Go(func() error {
					path, want := fmt.Sprint("/f", i), noise(i, size)
					if err := s.tryWrite(path, 0, want, storage.Options{StripeSize: 64 * kib}); err != nil {
						return err
					}
					if got, err := s.read(path); err != nil || !bytes.Equal(want, got) {
						return fmt.Errorf("%s is not read back: %w", path, err)
					}
					return nil
				})
			}
			require.NoError(t, g.Wait())
			require.LessOrEqual(t, s.status().Tiers[0].Used, capacity+64*kib)
			s.move(purge, "/f0")
			require.ErrorIs(t, s.tryMove(pin, "/f0"), syscall.ENOSPC)
			require.Equal(t, "archived", s.where("/f0"))
			require.NoError(t, s.c.Copy(t.Context(), "/f0", "/copy", storage.Options{}))
			s.holds("/copy", noise(0, size))
		})
	}
}

func TestAFullArchiveOrPinsGiveAClearError(t *testing.T) {
	t.Parallel()
	s := start(t, "[disk]\ncapacity = '1MiB'\n[library]\nslots = 3\ncartridge_size = '256KiB'")
	s.write("/pinned", 0, noise(1, 300*kib))
	s.move(pin, "/pinned")
	err := s.tryWrite("/big", 0, noise(2, 4*mib), storage.Options{})
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.ErrorContains(t, err, "collio hsm archive")
	require.Contains(t, fmt.Sprint(s.status().Alarms), "tape library is full")
	require.Equal(t, "disk pinned", s.where("/pinned"))
	s.remove("/big")
	s.write("/next", 0, noise(3, 900*kib)) // for which the library is repacked
	s.holds("/next", noise(3, 900*kib))
}

func TestPoliciesGoByAgeAndSize(t *testing.T) {
	t.Parallel()
	const disks = "[disk]\ncapacity = '4MiB'\nhigh_water = 70\nlow_water = 50\n"
	s := start(t, disks)
	s.write("/large", 0, noise(1, 2*mib))
	s.write("/small", 0, noise(2, 100*kib))
	s.pass()
	require.Equal(t, "disk", s.where("/large"), "it is young, and the disks are under the high watermark")
	s.write("/new", 0, noise(3, mib))
	s.pass()
	require.Equal(t, []string{"archived", "disk", "disk"}, []string{s.where("/large"), s.where("/small"), s.where("/new")})

	s.restart(disks + "[hierarchy.default.level1]\nafter = '0s'")
	s.pass()
	require.Equal(t, "disk archived", s.where("/small"))
	s.restart("[archive]\ninterval = '10ms'\n[hierarchy.default]\npurge_after = '1ms'")
	require.Eventually(t, func() bool { return s.where("/small") == "archived" }, time.Minute, 5*time.Millisecond)
}
