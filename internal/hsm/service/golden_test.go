package service_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
)

// The golden services are in format 1, have two devices each, and are never written again.

// fromGolden returns a stopped service that is a copy of the one with only three plain files.
func fromGolden(t *testing.T, damaged bool) *hsmtest.Service {
	return fromFixture(t, "testdata/v1", damaged)
}

func fromFixture(t *testing.T, dir string, damaged bool) *hsmtest.Service {
	s := hsmtest.New(t, hsmtest.Options{Movers: 2, Damaged: damaged, Server: func(o *service.Options) { o.Metadata.NoSync = true }})
	require.NoError(t, os.CopyFS(filepath.Dir(s.Dir), os.DirFS(dir)))
	return s
}

func TestGoldenService(t *testing.T) {
	t.Parallel()
	s := fromGolden(t, false)
	report, err := service.CheckDir(background, s.Dir, s.Disks...)
	require.NoError(t, err)
	require.Empty(t, report.Faults)
	require.Equal(t, []int64{3, 4, 5014}, []int64{report.Files, report.Records, report.Bytes})

	require.NoError(t, s.Boot())
	c := s.Client()
	putFile(t, c, "/new", noise(2, 9000), striped(2, 512))
	sparse, data := make([]byte, 30_000), noise(1, 5000)
	copy(sparse[20_000:], "far")
	copy(data[700:], "overwritten")
	for path, want := range map[string][]byte{"/dir/striped": data, "/sparse": sparse, "/empty": nil} {
		mustHold(t, c, path, want)
	}
}

// buckets returns how many keys each bucket of a stopped service has.
func buckets(t *testing.T, dir string) map[string]int {
	db, err := bolt.Open(filepath.Join(dir, service.MetadataFile), 0, &bolt.Options{ReadOnly: true})
	require.NoError(t, err)
	defer db.Close()
	keys := map[string]int{}
	require.NoError(t, db.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error { keys[string(name)] = b.Stats().KeyN; return nil })
	}))
	return keys
}

// This one was killed with work in hand, so that no bucket is empty.
func TestGoldenServiceWithEveryBucket(t *testing.T) {
	t.Parallel()
	s := fromFixture(t, "testdata/v1-archive", false)
	before := buckets(t, s.Dir)
	for name, keys := range before {
		require.Positive(t, keys, name)
	}
	s.MustBeSound()
	require.NoError(t, s.Boot())
	admin, user := s.Client(), s.ClientAs("not-a-secret-only-a-user-in-a-fixture")

	devices := statusOf(t, s).Devices
	require.Equal(t, []bool{false, true}, []bool{devices[0].OutOfService, devices[1].OutOfService})
	for path, want := range map[string][3]bool{"/purged": {false, true, false}, "/pinned": {true, true, true}} {
		n, err := admin.Stat(background, client.Ref{Path: path})
		require.NoError(t, err)
		require.Equal(t, want, [3]bool{n.Placement.OnDisk, n.Placement.Archived, n.Placement.Pinned}, path)
	}
	mustHold(t, user, "/symlink", noise(1, 3000))
	mustHold(t, user, "/link", noise(2, 2000))
	list, err := user.Access(background, client.Ref{Path: "/pinned"})
	require.NoError(t, err)
	require.Equal(t, client.Access{Owner: "u1", Entries: []client.Entry{{User: "everyone", Rights: capability.Read}}}, list)

	require.NoError(t, s.Settle(background))
	require.NoError(t, s.Hierarchy().Pass(background))
	accounts, err := user.Usage(background, "")
	require.NoError(t, err)
	require.Equal(t, []int64{2, 5000, 1 << 30}, []int64{accounts[0].Files, accounts[0].Stored, accounts[0].GlobalAllocation})

	s.Stop()
	after := buckets(t, s.Dir)
	require.Equal(t, slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after)))
	for _, unfinished := range []string{"node-unnamed", "bitfile-remnants", "archive-trash"} {
		require.Zero(t, after[unfinished], unfinished)
	}
}
