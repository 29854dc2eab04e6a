package disk

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func create(t *testing.T, d FS, name string) File {
	t.Helper()
	f, err := d.OpenFile(name, os.O_RDWR|os.O_CREATE)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func write(t *testing.T, f File, data []byte, offset int64) {
	t.Helper()
	_, err := f.WriteAt(data, offset)
	require.NoError(t, err)
}

func contents(t *testing.T, d FS, name string) []byte {
	t.Helper()
	data, err := ReadFile(d, name, 1<<20)
	require.NoError(t, err)
	return data
}

func TestSimAgreesWithARealFile(t *testing.T) {
	disks := []FS{OS(t.TempDir()), NewSim(nil)}
	files := []File{create(t, disks[0], "f"), create(t, disks[1], "f")}
	random := rand.New(rand.NewPCG(1, 2))
	for step := range 300 {
		kind, offset, length := random.IntN(4), random.Int64N(40000), 1+random.Int64N(12000)
		for _, f := range files {
			var err error
			switch kind {
			case 0:
				err = f.Truncate(offset)
			case 1:
				err = f.PunchHole(offset, length)
			default:
				_, err = f.WriteAt(bytes.Repeat([]byte{byte(step | 1)}, int(length)), offset)
			}
			if errors.Is(err, errors.ErrUnsupported) {
				break
			}
			require.NoError(t, err)
		}
		require.True(t, bytes.Equal(contents(t, disks[0], "f"), contents(t, disks[1], "f")), "step %d", step)
	}
}

func TestNamesAndLocks(t *testing.T) {
	made, err := MakeOS(filepath.Join(t.TempDir(), "a", "b"))
	require.NoError(t, err)
	for _, d := range []FS{made, NewSim(nil)} {
		require.NoError(t, d.Mkdir("d"))
		require.ErrorIs(t, d.Mkdir("d"), fs.ErrExist)
		require.NoError(t, WriteFile(d, "d/x", []byte("abc")))
		_, err := d.OpenFile("d/x", os.O_RDWR|os.O_CREATE|os.O_EXCL)
		require.ErrorIs(t, err, fs.ErrExist)
		require.ErrorIs(t, d.Remove("d"), syscall.ENOTEMPTY)
		require.NoError(t, d.Rename("d/x", "d/y"))
		require.ErrorIs(t, d.Remove("d/x"), fs.ErrNotExist)
		entries, err := d.ReadDir("d")
		require.NoError(t, err)
		require.Equal(t, []Entry{{Name: "y", Size: 3}}, entries)
		_, err = ReadFile(d, "d/y", 2)
		require.ErrorIs(t, err, syscall.EFBIG)

		lock, err := d.Lock()
		require.NoError(t, err)
		_, err = d.Lock()
		require.ErrorIs(t, err, ErrLocked)
		require.NoError(t, lock.Close())
		lock, err = d.Lock()
		require.NoError(t, err)
		require.NoError(t, lock.Close())
	}
}

func TestCutDropsWhatWasNotSynced(t *testing.T) {
	d := NewSim(nil)
	f := create(t, d, "kept")
	write(t, f, []byte("old"), 0)
	require.NoError(t, errors.Join(f.Sync(), d.SyncDir(".")))
	write(t, f, []byte("newer"), 0)
	require.NoError(t, create(t, d, "unnamed").Sync())
	_, err := d.Lock()
	require.NoError(t, err)

	d.Power().CutAt(1)
	require.ErrorIs(t, f.Sync(), ErrPowerCut)
	require.ErrorIs(t, d.Power().Step(), syscall.EIO)
	d.Power().Restore()

	require.ErrorIs(t, f.Sync(), ErrPowerCut, "a file from before the cut stays dead")
	require.Equal(t, "old", string(contents(t, d, "kept")))
	_, err = d.OpenFile("unnamed", os.O_RDONLY)
	require.ErrorIs(t, err, fs.ErrNotExist)
	_, err = d.Lock()
	require.NoError(t, err)
}

func TestCutCanKeepSomePages(t *testing.T) {
	d := NewSim(nil)
	d.Power().KeepSome(1)
	f := create(t, d, "f")
	write(t, f, bytes.Repeat([]byte("o"), 64*pageSize), 0)
	require.NoError(t, errors.Join(f.Sync(), d.SyncDir(".")))
	write(t, f, bytes.Repeat([]byte("n"), 64*pageSize), 0)
	d.Power().Cut()
	d.Power().Restore()
	data := contents(t, d, "f")
	require.Len(t, data, 64*pageSize)
	require.True(t, bytes.Contains(data, []byte("o")) && bytes.Contains(data, []byte("n")))
}

func TestWriteFileIsWholeAtEveryCut(t *testing.T) {
	older, newer := bytes.Repeat([]byte("o"), 3*pageSize), bytes.Repeat([]byte("n"), 5*pageSize)
	for seed := range uint64(8) {
		for step, done := 1, false; !done; step++ {
			d := NewSim(nil)
			d.Power().KeepSome(seed)
			require.NoError(t, WriteFile(d, "f", older))
			d.Power().CutAt(step)
			done = WriteFile(d, "f", newer) == nil
			d.Power().Cut()
			d.Power().Restore()
			got := contents(t, d, "f")
			require.True(t, bytes.Equal(got, newer) || !done && bytes.Equal(got, older), "seed %d, step %d", seed, step)
		}
	}
}

func TestCapacity(t *testing.T) {
	d := NewSim(nil)
	d.SetCapacity(2 * pageSize)
	f := create(t, d, "f")
	n, err := f.WriteAt(make([]byte, 3*pageSize), 0)
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, 2*pageSize, n)
	require.NoError(t, f.PunchHole(0, pageSize))
	write(t, f, []byte("x"), 1<<30)
	require.NoError(t, d.Remove("f"))
	space, err := d.Space()
	require.NoError(t, err)
	require.Equal(t, Space{2 * pageSize, 2 * pageSize}, space)
}
