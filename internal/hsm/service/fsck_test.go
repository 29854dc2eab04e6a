package service_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/service"
)

func editMetadata(t *testing.T, dir string, edit func(*meta.Tx) error) {
	t.Helper()
	db, err := meta.Open(filepath.Join(dir, service.MetadataFile), meta.Options{NoSync: true})
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, db.Update(edit))
}

// A damage harms a stopped service.
type damage func(*testing.T, *hsmtest.Service)

// toFirst harms the first entry of a bucket. A nil result deletes it.
func toFirst(bucket string, harm func(key, value []byte) (newKey, newValue []byte)) damage {
	return func(t *testing.T, s *hsmtest.Service) {
		editMetadata(t, s.Dir, func(tx *meta.Tx) error {
			var key, value []byte
			for k, v := range tx.Scan(bucket, nil, nil) {
				key, value = bytes.Clone(k), bytes.Clone(v)
				break
			}
			require.NotNil(t, key, "bucket %s is empty", bucket)
			if newKey, newValue := harm(bytes.Clone(key), value); newKey != nil {
				return tx.Put(bucket, newKey, newValue)
			}
			return tx.Delete(bucket, key)
		})
	}
}

func lose(_, _ []byte) (key, value []byte)    { return nil, nil }
func shorten(k, v []byte) (key, value []byte) { return k, v[:len(v)-1] }

func add(at int, n byte) func(k, v []byte) (key, value []byte) {
	return func(k, v []byte) (key, value []byte) { v[at] += n; return k, v }
}

func copyAt(at int, n byte) func(k, v []byte) (key, value []byte) {
	return func(k, v []byte) (key, value []byte) { k[at] += n; return k, v }
}

func toContainer(device int, harm func(path string, data []byte) error) damage {
	return func(t *testing.T, s *hsmtest.Service) {
		paths, err := filepath.Glob(filepath.Join(s.Disks[device].String(), "containers", "*"))
		require.NoError(t, err)
		data, err := os.ReadFile(paths[0])
		require.NoError(t, err)
		require.NoError(t, harm(paths[0], data))
	}
}

func flipBit(path string, data []byte) error {
	data[100] ^= 1
	return os.WriteFile(path, data, 0o600)
}

func TestFsckFindsEachKindOfDamage(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		harm damage
		want string
	}{
		"flipped bit":              {toContainer(0, flipBit), `"/dir/striped": device 1`},
		"flipped bit on a mover":   {toContainer(1, flipBit), "checksum"},
		"short container":          {toContainer(1, func(path string, _ []byte) error { return os.Truncate(path, 10) }), "damaged"},
		"lost container":           {toContainer(1, func(path string, _ []byte) error { return os.Remove(path) }), "device 2"},
		"zeroed container":         {toContainer(0, func(path string, b []byte) error { return os.WriteFile(path, make([]byte, len(b)), 0o600) }), "checksum"},
		"lost mover":               {func(_ *testing.T, s *hsmtest.Service) { s.Disks[1] = disk.NewSim(nil) }, "device 2 was not checked"},
		"lost descriptor":          {toFirst("bitfiles", lose), "has no bitfile"},
		"extents without a file":   {toFirst("extents", copyAt(7, 99)), "extents but no descriptor"},
		"segment without a file":   {toFirst("segments", copyAt(7, 99)), "segments but no descriptor"},
		"bitfile without a node":   {toFirst("bitfiles", copyAt(7, 99)), "no file in the name server"},
		"garbled descriptor":       {toFirst("bitfiles", shorten), "its descriptor: cannot be decoded"},
		"size too small":           {toFirst("bitfiles", add(1, 255)), "passes the end"},
		"wrong count of bytes":     {toFirst("bitfiles", add(2, 1)), "but its extents have"},
		"lost extents":             {toFirst("extents", lose), "but extents point to 0"},
		"garbled extents":          {toFirst("extents", shorten), "its extents before"},
		"extents twice":            {toFirst("extents", copyAt(8, 255)), "wrong page"},
		"lost segment":             {toFirst("segments", lose), "which is missing"},
		"garbled segment":          {toFirst("segments", shorten), "cannot be decoded"},
		"wrong live count":         {toFirst("segments", add(0, 1)), "bytes in use, but extents"},
		"record not in the index":  {toFirst("records/1", lose), "not in the index"},
		"record without a segment": {toFirst("records/1", copyAt(12, 1)), "belongs to no segment"},
		"records that overlap":     {toFirst("records/1", copyAt(15, 1)), "overlaps"},
		"lost device":              {toFirst("devices", lose), "not known"},
		"wrong use of a device":    {toFirst("devices", add(0, 1)), "its records take"},
		"lost entry":               {toFirst("entries", lose), "node"},
		"broken page": {func(t *testing.T, s *hsmtest.Service) {
			path := filepath.Join(s.Dir, service.MetadataFile)
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			clear(data[2*goldenPage:]) // all but bbolt's two headers
			require.NoError(t, os.WriteFile(path, data, 0o600))
		}, service.MetadataFile},
	} {
		t.Run(name, func(t *testing.T) {
			s := fromGolden(t, true)
			c.harm(t, s)
			report, err := service.CheckDir(background, s.Dir, s.Disks...)
			if name == "broken page" && err != nil {
				require.ErrorContains(t, err, c.want)
				return
			}
			require.NoError(t, err)
			require.True(t, slices.ContainsFunc(report.Faults, func(f string) bool { return strings.Contains(f, c.want) }),
				"no fault says %q:\n%s", c.want, strings.Join(report.Faults, "\n"))
		})
	}
}

func TestRunningServiceChecksItsMovers(t *testing.T) {
	t.Parallel()
	s := fromGolden(t, true)
	toContainer(1, flipBit)(t, s)
	require.NoError(t, s.Boot())
	c := s.Client()
	report, err := c.Check(background)
	require.NoError(t, err)
	require.Len(t, report.Faults, 1)
	require.Contains(t, report.Faults[0], `"/dir/striped": device 2`)
	_, err = fetch(c, "/dir/striped")
	require.ErrorContains(t, err, "checksum", "damage is reported, never returned")

	s.StopMover(1)
	require.Contains(t, s.Faults()[0], "device 2 was not checked")
}

const goldenPage = 4096
