package backup

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

var makeFixture = flag.Bool("make-fixture", false, "write the fixture of a new format, which must not exist")

const fixture = "testdata/v1"

func TestVersion1(t *testing.T) {
	if *makeFixture {
		writeFixture(t)
	}
	s := newSite(t, disk.OS(fixture))
	s.acked = model{"a/kept": "in the backup", "b/empty": "", "b/later": "in the log"}
	r := s.mustRestore()
	require.Equal(t, Restored{Backup: backupKind.name(3), Made: r.Made, Replayed: 2, Last: 5}, r)
}

func writeFixture(t *testing.T) {
	require.NoDirExists(t, fixture)
	dir, err := disk.MakeOS(fixture)
	require.NoError(t, err)
	s := newSite(t, dir)
	s.options.Keep = 1
	require.NoError(t, s.start())
	require.NoError(t, s.db.Update(func(tx *meta.Tx) error {
		return errors.Join(tx.Put("a", []byte("kept"), []byte("in the backup")), tx.Put("a", []byte("gone"), []byte("x")), tx.Put("b", []byte("empty"), nil))
	}))
	s.backUp()
	require.NoError(t, s.db.Update(func(tx *meta.Tx) error { return tx.Put("b", []byte("later"), []byte("in the log")) }))
	require.NoError(t, s.db.Update(func(tx *meta.Tx) error { return tx.Delete("a", []byte("gone")) }))
	s.stop()
	require.NoError(t, dir.Remove("lock"))
}

func TestNewerFormatIsRefused(t *testing.T) {
	for _, k := range []kind{backupKind, logKind} {
		s := newSite(t, disk.NewSim(nil))
		require.NoError(t, s.start())
		s.stop()
		c := s.files()
		name := k.name(map[kind]uint64{backupKind: c.backups[0], logKind: c.logs[0]}[k])
		data := s.read(name)
		data[8]++
		binary.LittleEndian.PutUint32(data[headerSize-4:], crc32.Checksum(data[:headerSize-4], castagnoli))
		s.write(name, data)
		_, _, err := s.restore()
		require.ErrorContains(t, err, "use a newer collio")
		require.ErrorContains(t, s.start(), "use a newer collio")
	}
}

// FuzzLog demands that whatever is accepted be exactly what the writer would have written.
func FuzzLog(f *testing.F) {
	sample, err := os.ReadFile(filepath.Join(fixture, logKind.name(4)))
	if err != nil && *makeFixture {
		return
	}
	require.NoError(f, err)
	f.Add(sample, []byte("changes"))
	f.Fuzz(func(t *testing.T, data, payload []byte) {
		r, err := newReader(logKind, bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		again := r.encode(logKind)
		for {
			c, err := r.frame()
			if err != nil {
				require.Equal(t, errors.Is(err, io.EOF), len(again) == len(data), err)
				break
			}
			again = r.appendFrame(again, r.next-1, c)
		}
		require.True(t, bytes.HasPrefix(data, again))

		log := r.appendFrame(r.encode(logKind), r.number, payload)
		r, err = newReader(logKind, bytes.NewReader(log), int64(len(log)))
		require.NoError(t, err)
		c, err := r.frame()
		require.NoError(t, err)
		require.True(t, bytes.Equal(payload, c))
	})
}
