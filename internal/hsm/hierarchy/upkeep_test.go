package hierarchy_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
)

func TestTheSecondCopyServesWhenACartridgeIsDestroyed(t *testing.T) {
	t.Parallel()
	s := start(t, twoCopies+"[library]\ncartridge_size = '1MiB'\n[tier.tape]\nstripe_count = 2")
	want := noise(1, 3*mib)
	s.write("/f", 0, want)
	s.move(purge, "/f")
	var first, second []string
	for _, c := range s.status().Cartridges {
		if c.Family == "tape/1" {
			first = append(first, c.Name)
		} else {
			second = append(second, c.Name)
		}
	}
	s.destroy(first[0])
	s.holds("/f", want)
	require.Contains(t, fmt.Sprint(s.status().Alarms), "missing")
	require.NotEmpty(t, s.Faults())

	s.move(purge, "/f")
	s.restart("")
	s.pass() // which makes the first copy anew
	s.repack(&control.RepackRequest{})
	s.MustBeSound()
	require.Empty(t, s.status().Alarms)
	for _, name := range second {
		s.destroy(name)
	}
	s.holds("/f", want)
	report := s.scrub()
	require.Positive(t, report.Healed)
	require.Equal(t, report.Damaged, report.Healed)
}

func TestCopiesDamagedInDifferentPlacesMakeAWhole(t *testing.T) {
	t.Parallel()
	s := start(t, twoCopies)
	want := noise(1, 2*mib)
	s.write("/f", 0, want)
	s.move(purge, "/f")
	rot(t, s.Cartridges, "C000001.tape", 300*kib)
	rot(t, s.Cartridges, "C000002.tape", 900*kib)
	rot(t, s.Cartridges, "C000001.tape", 1500*kib)
	report := s.scrub()
	require.Equal(t, []int64{2, 2}, []int64{report.Damaged, report.Healed})
	require.Equal(t, []string{"C000001", "C000002"}, s.repack(&control.RepackRequest{}).Cartridges)
	require.Equal(t, "archived", s.where("/f"))
	s.holds("/f", want)
}

func TestTheOnlyGoodCopyIsNeverPurged(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	want := noise(1, mib)
	s.write("/f", 0, want)
	for _, harm := range []func(){func() { rot(t, s.Cartridges, "C000001.tape", 500*kib) }, func() { s.destroy("C000002") }} {
		s.move(migrate, "/f")
		harm()
		s.move(purge, "/f")
		require.Equal(t, "archived", s.where("/f"))
		s.holds("/f", want)
	}

	s.destroy("C000003")
	for drive := range 4 {
		require.NoError(t, s.Hierarchy().SetDriveInService(drive, false))
	}
	require.ErrorIs(t, s.tryMove(purge, "/f"), syscall.EIO)
	s.holds("/f", want)
	require.NoError(t, s.Hierarchy().SetDriveInService(0, true))
	require.EqualValues(t, 1, s.scrub().Healed) // from the disk
}

func TestLostBytesAreReportedAndNeverInvented(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	want := noise(1, mib)
	s.write("/f", 0, want)
	s.move(purge, "/f")
	rot(t, s.Cartridges, "C000001.tape", 900*kib)
	_, err := s.read("/f")
	require.ErrorIs(t, err, syscall.EIO)
	require.ErrorContains(t, err, "C000001")
	f, got := s.open("/f"), make([]byte, 100)
	_, err = f.At(t.Context()).ReadAt(got, 300*kib)
	require.NoError(t, errors.Join(err, f.Close(t.Context())))
	require.Equal(t, want[300*kib:][:100], got)

	require.Equal(t, []string{"/f"}, s.scrub().Lost)
	require.Empty(t, s.where("/f"))
	_, err = s.c.Archive().Repack(t.Context(), &control.RepackRequest{})
	require.ErrorContains(t, err, "C000001 stays")
	s.Stop()
	require.Contains(t, strings.Join(s.Faults(), "\n"), `"/f": tier tape: cartridge C000001 is damaged`)
	s.restart("")
	s.remove("/f")
}

func TestScrubHealsTheDiskFromTheArchive(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	want := noise(1, 200*kib)
	s.write("/f", 0, want)
	s.move(migrate, "/f")
	s.move(pin, "/f")
	s.rotDisk(1000)
	report := s.scrub()
	require.Equal(t, []int64{1, 1}, []int64{report.Damaged, report.Healed})
	require.Equal(t, "disk archived pinned", s.where("/f"))
	s.holds("/f", want)
}

// rotDisk damages the first mover's newest container.
func (s *site) rotDisk(at int64) {
	s.t.Helper()
	containers, err := s.Disks[0].ReadDir("containers")
	require.NoError(s.t, err)
	rot(s.t, s.Disks[0], "containers/"+containers[len(containers)-1].Name, at)
}

func TestAReadThatMeetsDiskDamageIsServedFromTheArchive(t *testing.T) {
	t.Parallel()
	want := noise(1, 200*kib)
	for name, use := range map[string]func(*site){
		"read": func(s *site) { s.holds("/f", want) },
		"copy": func(s *site) {
			require.NoError(s.t, s.c.Copy(s.t.Context(), "/f", "/g", storage.Options{}))
			s.holds("/g", want)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := startWith(t, "", hsmtest.Options{Simulated: true, Movers: 2})
			require.NoError(t, s.tryWrite("/f", 0, want, storage.Options{StripeSize: 16 * kib}))
			s.move(migrate, "/f")
			s.move(pin, "/f")
			s.rotDisk(1000)
			use(s)
			require.Equal(t, "disk archived pinned", s.where("/f"))
			require.Contains(t, fmt.Sprint(s.status().Alarms), "/f")
			require.Zero(t, s.scrub().Damaged)
			require.Empty(t, s.status().Alarms)
		})
	}
}

func TestDiskDamageWithNoGoodCopyCostsNoOtherBytes(t *testing.T) {
	t.Parallel()
	s, want := startWith(t, "", hsmtest.Options{Simulated: true, Damaged: true}), noise(1, 200*kib)
	s.write("/f", 0, want)
	s.move(migrate, "/f")
	s.destroy("C000001")
	s.rotDisk(1000)
	_, err := s.read("/f")
	require.ErrorIs(t, err, syscall.EIO)
	require.ErrorContains(t, err, "device 1")
	f, got := s.open("/f"), make([]byte, 100*kib)
	_, err = f.At(t.Context()).ReadAt(got, 100*kib)
	require.NoError(t, errors.Join(err, f.Close(t.Context())))
	require.True(t, bytes.Equal(want[100*kib:], got))
}

// fill purges n files of 20 KiB, in order.
func (s *site) fill(n int) (paths []string) {
	for i := range n {
		paths = append(paths, fmt.Sprintf("/f%02d", i))
		s.write(paths[i], 0, noise(i, 20*kib))
	}
	s.move(purge, paths...)
	return paths
}

func TestRepack(t *testing.T) {
	t.Parallel()
	s := start(t, "[library]\ndrives = 1\ncartridge_size = '104KiB'") // five files each
	paths := s.fill(14)
	s.remove(paths[0], paths[1], paths[2], paths[3], paths[6])
	s.pass()
	require.Equal(t, []string{"C000002", "C000003", "C000004"}, s.cartridges(), "only the first was under half live")
	require.Empty(t, s.repack(&control.RepackRequest{}).Cartridges)
	_, err := s.c.Archive().Repack(t.Context(), &control.RepackRequest{Cartridges: []string{"C9"}})
	require.ErrorIs(t, err, syscall.ENOENT)

	s.restart("[library]\ndrives = 1\ncartridge_size = '1MiB'")
	require.Len(t, s.repack(&control.RepackRequest{All: true}).Cartridges, 3)
	left := s.status().Cartridges
	require.Len(t, left, 1)
	require.EqualValues(t, mib, left[0].Capacity)
	for _, i := range []int{4, 5, 7, 13} {
		s.holds(paths[i], noise(i, 20*kib))
	}
}

func TestTheVault(t *testing.T) {
	t.Parallel()
	const library = "[library]\ncartridge_size = '104KiB'\nslots = 5\nmin_free = 3\n"
	s := start(t, library)
	paths := s.fill(14)
	s.pass()
	require.Len(t, s.cartridges(), 3, "no file is old enough")
	require.Contains(t, fmt.Sprint(s.status().Alarms), "2 of 5 slots are free")

	s.restart(library + "vault_after = '0s'")
	reply, err := s.c.Archive().Vault(t.Context(), &control.VaultRequest{})
	require.NoError(t, err)
	require.NotEmpty(t, reply.Cartridges)
	require.GreaterOrEqual(t, s.status().FreeSlots, int32(3))
	s.MustBeSound()

	s.restart(library)
	var reading errgroup.Group
	reading.Go(func() error {
		got, err := s.read(paths[0])
		if err == nil && !bytes.Equal(got, noise(0, 20*kib)) {
			err = errors.New("the file differs")
		}
		return err
	})
	require.Eventually(t, func() bool { return len(s.status().OperatorRequests) > 0 }, time.Minute, time.Millisecond)
	s.holds(paths[13], noise(13, 20*kib)) // others go on
	asked := s.status().OperatorRequests[0].Cartridge
	s.operate(control.OperateRequest_FETCH, asked)
	require.NoError(t, reading.Wait())

	// A file that is used again moves back up.
	s.pass()
	s.move(purge, paths[0])
	if slices.Contains(s.cartridges(), asked) {
		s.operate(control.OperateRequest_SHELVE, asked)
	}
	s.holds(paths[0], noise(0, 20*kib))
}

// throughObjects takes files down three levels, the last of them objects at a name.
func throughObjects(t *testing.T, at string, size int, objects func() int) {
	tiers := fmt.Sprintf("[tier.cloud]\nat = %q\n[tier.slow]\n", at)
	levels := func(after2, after3 string) string {
		return tiers + "[hierarchy.default]\nlevel1 = {tiers = ['tape', 'cloud'], after = '0s'}\n" +
			"level2 = {tiers = 'slow', after = '" + after2 + "'}\nlevel3 = {tiers = 'cloud', after = '" + after3 + "'}\n"
	}
	s := startWith(t, levels("1d", "2d"), hsmtest.Options{Simulated: true})
	live := func() (tiers []string) {
		s.repack(&control.RepackRequest{})
		for _, tier := range s.status().Tiers {
			if tier.Live > 0 {
				tiers = append(tiers, tier.Name)
			}
		}
		return tiers
	}
	want := noise(1, size)
	s.write("/f", 0, want)
	s.pass()
	require.Equal(t, []string{"disk", "cloud", "tape"}, live())
	require.Equal(t, 1, objects())
	s.move(purge, "/f")
	s.destroy("C000001")
	s.holds("/f", want)
	s.move(purge, "/f")

	s.restart(levels("1ms", "2d"))
	s.pass()
	require.Equal(t, []string{"slow"}, live())
	require.Zero(t, objects())
	s.restart(levels("1ms", "2ms"))
	s.pass()
	require.Equal(t, []string{"cloud"}, live())
	require.Empty(t, s.cartridges())
	s.Stop()
	s.MustBeSound()

	s.restart("# the tier is forgotten, and is emptied")
	s.holds("/f", want)
	s.pass()
	require.Equal(t, []string{"disk", "tape"}, live())
	require.Zero(t, objects())
}

func TestLevelsOfTapeAndObjects(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	throughObjects(t, dir, mib, func() int {
		entries, err := os.ReadDir(dir)
		require.NoError(t, err)
		return len(entries)
	})
}

func TestATierThatIsDownRaisesAnAlarm(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "not-mounted")
	s := start(t, fmt.Sprintf("[tier.far]\nat = %q\n[hierarchy.default.level1]\ntiers = ['tape', 'far']\nafter = '0s'", dir))
	s.write("/f", 0, noise(1, 100))
	require.ErrorIs(t, s.tryMove(purge, "/f"), syscall.EIO)
	require.Error(t, s.Hierarchy().Pass(t.Context()))
	require.Contains(t, fmt.Sprint(s.status().Alarms), "tier far")
	require.Equal(t, "disk", s.where("/f"))
	require.NoError(t, os.Mkdir(dir, 0o700))
	s.pass()
	require.Empty(t, s.status().Alarms)
	require.Equal(t, "disk archived", s.where("/f"))
}

func TestPurgeDoesNotTrustAShelvedCopyThatWasNeverReadBack(t *testing.T) {
	t.Parallel()
	s, data := start(t, ""), noise(1, 5000)
	s.write("/f", 0, data)
	s.move(control.MoveRequest_MIGRATE, "/f")
	s.operate(control.OperateRequest_SHELVE, s.cartridges()[0])
	require.ErrorContains(t, s.tryMove(control.MoveRequest_PURGE, "/f"), "only good copy")
	s.holds("/f", data)
}

func TestALibraryThatIsNotMountedIsNotMadeAnew(t *testing.T) {
	t.Parallel()
	dir, want := filepath.Join(t.TempDir(), "library"), noise(1, 100)
	s := startWith(t, fmt.Sprintf("library.dir = %q", dir), hsmtest.Options{})
	s.write("/f", 0, want)
	s.move(purge, "/f")
	s.Stop()
	require.NoError(t, os.Rename(dir, dir+".away"))
	require.ErrorContains(t, s.Boot(), dir+" does not exist")
	require.NoDirExists(t, dir)
	require.NoError(t, os.Rename(dir+".away", dir))
	s.boot()
	s.holds("/f", want)
}

func TestATierThatIsNotMountedHasLostNothing(t *testing.T) {
	t.Parallel()
	dir, want := filepath.Join(t.TempDir(), "tier"), noise(1, 100)
	require.NoError(t, os.Mkdir(dir, 0o700))
	s := start(t, fmt.Sprintf("tier.far.at = %q\nhierarchy.default.level1.tiers = 'far'", dir))
	s.write("/f", 0, want)
	s.write("/removed", 0, want)
	s.move(purge, "/f", "/removed")
	require.NoError(t, os.Rename(dir, dir+".away"))
	_, err := s.read("/f")
	require.ErrorContains(t, err, dir+" does not exist")
	require.Equal(t, "archived", s.where("/f"))
	s.remove("/removed")
	s.pass()

	require.NoError(t, os.Rename(dir+".away", dir))
	s.pass()
	s.holds("/f", want)
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, left, 1)
}
