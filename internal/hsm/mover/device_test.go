package mover

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
)

// The fixture was made with a bitwise CRC in Python, from the package's description.
func TestVersion1(t *testing.T) {
	data, record := []byte(strings.Repeat("0123456789", 6554)), Record{1, 10, 0, 65540}
	old := t.TempDir()
	require.NoError(t, os.CopyFS(old, os.DirFS("testdata/version1")))
	newRig(t, 1, disk.OS(old), Config{}).holds(record, data)

	fresh := newRig(t, 1, disk.NewSim(nil), Config{})
	require.NoError(t, fresh.put(record, data))
	for _, name := range []string{labelName, containerName(10)} {
		want, err := os.ReadFile(filepath.Join(old, name))
		require.NoError(t, err)
		got, err := disk.ReadFile(fresh.disk, name, 1<<20)
		require.NoError(t, err)
		require.True(t, bytes.Equal(want, got), name)
	}
}

func TestDirectoriesThatAreRefused(t *testing.T) {
	r := newRig(t, 1, disk.OS(t.TempDir()), Config{})
	r.store(noise(1))
	_, err := OpenDevice(r.disk)
	require.ErrorIs(t, err, disk.ErrLocked)
	require.ErrorContains(t, r.device.Claim(Label{"other", 1}), "of the service test")
	r.stop()
	for want, label := range map[string]string{"use a newer Collio": `{"format":"collio device","version":2,"device":[]}`, "is damaged": "{"} {
		require.NoError(t, disk.WriteFile(r.disk, labelName, []byte(label)))
		_, err = OpenDevice(r.disk)
		require.ErrorContains(t, err, want)
	}
	require.NoError(t, r.disk.Remove(labelName))
	_, err = OpenDevice(r.disk)
	require.ErrorContains(t, err, "has lost its device.json")
}

func TestDamageIsReported(t *testing.T) {
	data := noise(3 * BlockSize)
	flip := func(f disk.File, at int64) error {
		var b [1]byte
		_, err := f.ReadAt(b[:], at)
		b[0] ^= 4
		_, err2 := f.WriteAt(b[:], at)
		return errors.Join(err, err2)
	}
	for name, harm := range map[string]func(*rig, disk.File, Record) error{
		"data":     func(_ *rig, f disk.File, r Record) error { return flip(f, r.Offset+BlockSize+5) },
		"checksum": func(_ *rig, f disk.File, r Record) error { return flip(f, r.Offset+r.Length+sumSize) },
		"cut":      func(_ *rig, f disk.File, r Record) error { return f.Truncate(r.Offset + r.Length) },
		"freed":    func(m *rig, _ disk.File, r Record) error { return m.Free(t.Context(), []Record{r}) },
		"deleted":  func(m *rig, _ disk.File, r Record) error { return m.Delete(t.Context(), r.Container) },
		"misplaced": func(_ *rig, f disk.File, r Record) error {
			neighbour := make([]byte, r.Offset)
			_, err := f.ReadAt(neighbour, 0)
			_, err2 := f.WriteAt(neighbour, r.Offset)
			return errors.Join(err, err2)
		},
	} {
		r := newRig(t, 7, disk.NewSim(nil), Config{})
		neighbour, record := r.store(data), r.store(data)
		f, err := r.disk.OpenFile(containerName(1), os.O_RDWR)
		require.NoError(t, err)
		require.NoError(t, harm(r, f, record))

		got, err := r.get(Piece{Record: record, Skip: BlockSize, Length: 10})
		require.ErrorIs(t, err, syscall.EIO, name)
		require.ErrorContains(t, err, "device 7", name)
		require.Equal(t, make([]byte, 10), got, name)
		damaged, err := r.Verify(t.Context(), []Record{record})
		require.NoError(t, err)
		require.Len(t, damaged, 1, name)
		require.ErrorIs(t, damaged[0].Err, syscall.EIO)
		if name != "deleted" {
			r.holds(neighbour, data)
		}
	}
}

func TestSyncedRecordsSurviveEveryCut(t *testing.T) {
	data := noise(BlockSize + 100)
	for step, cut := 1, true; cut; step++ {
		d := disk.NewSim(nil)
		if step%2 == 0 {
			d.Power().KeepSome(uint64(step))
		}
		r := newRig(t, 1, d, Config{})
		d.Power().CutAt(step)
		synced := map[Record]bool{}
		for i := range uint64(4) {
			record := r.allocate(int64(len(data)))
			record.Container = i / 2
			synced[record] = r.put(record, data) == nil && r.Sync(t.Context(), []uint64{record.Container}) == nil
		}
		cut = d.Power().IsCut()
		d.Power().Cut()
		before := r.Remote
		r.stop()
		d.Power().Restore()
		r.start(Config{})
		for record, acknowledged := range synced {
			if _, err := r.get(whole(record)); acknowledged || err == nil {
				r.holds(record, data)
			}
			require.True(t, acknowledged || cut)
		}
		before.Address = r.Address
		require.ErrorIs(t, before.Sync(t.Context(), []uint64{0}), syscall.ESTALE)
	}
}

// fickle is a disk on which one sync fails.
type fickle struct {
	disk.FS
	fail atomic.Bool
}

type fickleFile struct {
	disk.File
	disk *fickle
}

func (d *fickle) OpenFile(name string, flag int) (disk.File, error) {
	f, err := d.FS.OpenFile(name, flag)
	return fickleFile{f, d}, err
}

func (f fickleFile) Sync() error {
	if f.disk.fail.Swap(false) {
		return syscall.EIO
	}
	return f.File.Sync()
}

func TestFailedSyncIsNotForgotten(t *testing.T) {
	d := &fickle{FS: disk.NewSim(nil)}
	r := newRig(t, 1, d, Config{})
	r.store(noise(10))
	d.fail.Store(true)
	for range 2 {
		require.ErrorIs(t, r.Sync(t.Context(), []uint64{1}), syscall.EIO)
	}
}

func TestFullDisk(t *testing.T) {
	for _, headroom := range []int64{0, 1 << 20} {
		d := disk.NewSim(nil)
		d.SetCapacity(3<<20 + headroom)
		r := newRig(t, 1, d, Config{Headroom: headroom})
		data := noise(1 << 20)
		first, second, third := r.store(data), r.store(data), r.allocate(1<<20)
		require.ErrorIs(t, r.put(third, data), syscall.ENOSPC)
		require.NoError(t, r.Free(t.Context(), []Record{third, first}))
		r.holds(r.store(data), data)
		r.holds(second, data)
	}
}

func TestManyContainers(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	var want []ContainerInfo
	for id := range uint64(maxOpen + 20) {
		require.NoError(t, r.put(Record{1, id, 0, 1}, []byte{byte(id)}))
		want = append(want, ContainerInfo{id, Alignment})
	}
	r.holds(Record{1, 3, 0, 1}, []byte{3})
	require.NoError(t, r.Delete(t.Context(), 0, 9999))
	require.Error(t, r.put(Record{1, 0, Alignment, 1}, []byte{0}), "a late write must not bring a container back")
	got, err := r.List(t.Context())
	require.NoError(t, err)
	require.Equal(t, want[1:], got)
	status, err := r.Status(t.Context())
	require.NoError(t, err)
	require.Equal(t, []int64{maxOpen + 20, 1}, []int64{status.BytesWritten, status.BytesRead})
	r.server.Close()
	require.LessOrEqual(t, len(r.device.open), maxOpen)
}

func FuzzLabel(f *testing.F) {
	f.Add(Label{"test", 1}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if l, err := parseLabel(data); err == nil {
			again, err := parseLabel(l.encode())
			require.NoError(t, err)
			require.Equal(t, l, again)
		}
	})
}

func TestFailureOfAnEarlySyncIsReported(t *testing.T) {
	d := &fickle{FS: disk.NewSim(nil)}
	r := newRig(t, 1, d, Config{})
	d.fail.Store(true)
	r.store(make([]byte, syncStep))
	require.Eventually(t, func() bool { return !d.fail.Load() }, patience, poll)
	require.ErrorIs(t, r.Sync(t.Context(), []uint64{1}), syscall.EIO)
}
