package tape

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/hsm/disk"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func configFor(dir disk.FS, drives int, capacity int64) Config {
	return Config{Repository: Virtual{Dir: dir, DriveCount: drives}, State: dir, Origins: []string{"here"}, Capacity: capacity}
}

func open(t testing.TB, c Config) *Library {
	t.Helper()
	l, err := Open(t.Context(), c)
	require.NoError(t, err)
	return l
}

func random(seed, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(b)
	return b
}

func store(t testing.TB, l *Library, family string, width int, data []byte) Address {
	t.Helper()
	a, err := l.Store(t.Context(), Placement{Family: family, Width: width}, int64(len(data)), bytes.NewReader(data))
	require.NoError(t, err)
	return a
}

func holds(t testing.TB, l *Library, a Address, data []byte) {
	t.Helper()
	var got bytes.Buffer
	require.NoError(t, l.Read(t.Context(), a, 0, a.Length, &got))
	require.True(t, bytes.Equal(data, got.Bytes()), "the stream differs")
}

func overwrite(t *testing.T, dir disk.FS, cartridge string, at int64, data []byte) {
	t.Helper()
	f, err := dir.OpenFile(cartridge+cartridgeSuffix, os.O_RDWR)
	require.NoError(t, err)
	defer f.Close()
	_, err = f.WriteAt(data, at)
	require.NoError(t, err)
}

func TestStreamsFillCartridgesToTheEnd(t *testing.T) {
	for _, width := range []int{1, 2, 3} {
		dir, rng := disk.NewSim(nil), rand.New(rand.NewPCG(1, uint64(width)))
		const capacity = 700_000
		l := open(t, configFor(dir, 3, capacity))
		streams := map[StreamID]Address{}
		for i, size := range []int{1, blockSize, blockSize + 1, 2_000_000, 77, 3 * blockSize, 1_234_567} {
			data := random(i, size)
			a := store(t, l, "f", width, data)
			streams[a.Stream] = a
			holds(t, l, a, data)
			for range 3 {
				from := rng.IntN(size)
				n := rng.IntN(size - from + 1)
				var got bytes.Buffer
				require.NoError(t, l.Read(t.Context(), a, int64(from), int64(n), &got))
				require.True(t, bytes.Equal(data[from:from+n], got.Bytes()))
			}
		}
		sizes, err := Virtual{Dir: dir}.Inventory()
		require.NoError(t, err)
		unfilled := 0
		for _, c := range l.Status().Cartridges {
			require.Equal(t, sizes[c.Name]-labelSize, c.Live)
			require.LessOrEqual(t, sizes[c.Name], int64(capacity))
			if sizes[c.Name] < capacity-headerSize {
				unfilled++
			}
		}
		require.LessOrEqual(t, unfilled, width)

		require.NoError(t, dir.Remove(stateName))
		found, skipped, err := open(t, configFor(dir, 1, capacity)).Scan(t.Context())
		require.NoError(t, err)
		require.Empty(t, skipped)
		require.Len(t, found, len(streams))
		for _, f := range found {
			require.True(t, f.Whole)
			require.Equal(t, "f", f.Family)
			require.ElementsMatch(t, streams[f.Address.Stream].Spans, f.Address.Spans)
		}
	}
}

func TestPowerCutAtEachStep(t *testing.T) {
	sizes := []int{3000, 9000, 10, 300_000}
	for step := 1; ; step++ {
		dir := disk.NewSim(nil)
		dir.Power().KeepSome(uint64(step))
		c := configFor(dir, 2, 100_000)
		l := open(t, c)
		dir.Power().CutAt(step)
		var stored []Address
		for i, size := range sizes {
			a, err := l.Store(t.Context(), Placement{Family: "f", Width: 2}, int64(size), bytes.NewReader(random(i, size)))
			if err != nil {
				break
			}
			stored = append(stored, a)
		}
		cut := dir.Power().IsCut()
		dir.Power().Cut()
		dir.Power().Restore()
		l = open(t, c)
		for _, a := range stored {
			l.Hold(a)
		}
		n := len(stored)
		after := store(t, l, "f", 1, random(99, 5000)) // behind the torn frame, if there is one
		found, skipped, err := l.Scan(t.Context())
		require.NoError(t, err)
		require.Empty(t, skipped)
		whole := map[StreamID]Address{}
		for _, f := range found {
			if f.Whole {
				whole[f.Address.Stream] = f.Address
			}
		}
		holds(t, l, whole[after.Stream], random(99, 5000))
		for i, a := range stored {
			holds(t, l, a, random(i, sizes[i]))
			holds(t, l, whole[a.Stream], random(i, sizes[i]))
		}
		if !cut {
			require.Equal(t, len(sizes), n)
			return
		}
	}
}

func TestDamageIsReportedAndSteppedOver(t *testing.T) {
	dir := disk.NewSim(nil)
	l := open(t, configFor(dir, 1, 1<<20))
	first := store(t, l, "f", 1, random(1, 1000))
	// The second holds the image of a cartridge, whose frames are not to be believed.
	image, err := disk.ReadFile(dir, "C000001.tape", 1<<20)
	require.NoError(t, err)
	second, third := store(t, l, "f", 1, image), store(t, l, "f", 1, random(3, 1000))
	overwrite(t, dir, "C000001", second.Spans[0].Position+20, []byte("rot"))

	var got bytes.Buffer
	err = l.Read(t.Context(), second, 0, second.Length, &got)
	require.ErrorIs(t, err, syscall.EIO)
	require.ErrorContains(t, err, "C000001")
	require.Zero(t, got.Len())
	require.Equal(t, Suspect, l.Reach(first))
	require.Equal(t, []string{"C000002"}, store(t, l, "f", 1, []byte("x")).Cartridges())

	overwrite(t, dir, "C000001", 30, []byte("rot")) // the label too
	require.NoError(t, dir.Remove(stateName))
	found, _, err := open(t, configFor(dir, 1, 1<<20)).Scan(t.Context())
	require.NoError(t, err)
	require.Len(t, found, 3)
	require.Equal(t, []Address{first, third}, []Address{found[0].Address, found[1].Address})
}

func TestACartridgeThatVanishesIsNotWritten(t *testing.T) {
	dir := disk.OS(t.TempDir())
	l := open(t, configFor(dir, 1, 1<<20))
	lost := store(t, l, "f", 1, []byte("one"))
	require.NoError(t, dir.Remove("C000001.tape"))
	holds(t, l, store(t, l, "f", 1, []byte("two")), []byte("two"))
	require.ErrorIs(t, l.Read(t.Context(), lost, 0, 3, io.Discard), ErrDamaged)
	require.Equal(t, OutOfReach, l.Reach(lost))
}

func TestSlotsAndErasing(t *testing.T) {
	dir := disk.NewSim(nil)
	c := configFor(dir, 1, MinCapacity)
	c.Slots = 2
	l := open(t, c)
	a := store(t, l, "f", 1, random(1, 5000))
	_, err := l.Store(t.Context(), Placement{Family: "f", Width: 1}, 5000, bytes.NewReader(random(2, 5000)))
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.ErrorIs(t, l.Erase(t.Context(), "C000001"), syscall.EBUSY)

	other := c
	other.Origins = []string{"elsewhere"}
	require.ErrorIs(t, open(t, other).Erase(t.Context(), "C000001"), syscall.EPERM)

	l.Drop(a)
	require.NoError(t, errors.Join(l.Erase(t.Context(), "C000001"), l.Erase(t.Context(), "C000002")))
	require.Equal(t, []string{"C000003"}, store(t, open(t, c), "f", 1, []byte("x")).Cartridges())
}

func TestAFullDiskDoesNotSpoilTheCartridge(t *testing.T) {
	dir := disk.NewSim(nil)
	l := open(t, configFor(dir, 1, 8<<20))
	dir.SetCapacity(400 << 10)
	_, err := l.Store(t.Context(), Placement{Family: "f", Width: 1}, 1<<20, bytes.NewReader(random(1, 1<<20)))
	require.ErrorIs(t, err, syscall.ENOSPC)
	dir.SetCapacity(1 << 30)
	a := store(t, l, "f", 1, random(2, 1<<20))
	require.Equal(t, []string{"C000001"}, a.Cartridges())
	holds(t, l, a, random(2, 1<<20))
}
