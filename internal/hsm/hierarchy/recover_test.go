package hierarchy_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

func TestCartridgesAloneDescribeTheFiles(t *testing.T) {
	t.Parallel()
	const library = "[library]\ncartridge_size = '256KiB'"
	old, ctx := startWith(t, library, hsmtest.Options{Simulated: true, Damaged: true}), t.Context()
	want := slices.Concat(noise(1, 300*kib), make([]byte, 5000), noise(2, 10))
	require.NoError(t, old.tryWrite("/first", 0, noise(1, 300*kib), storage.Options{Class: "large"}))
	old.move(purge, "/first")
	copy(want[1000:], "newer")
	old.write("/first", 1000, []byte("newer"))
	old.write("/first", len(want)-10, noise(2, 10))
	old.move(purge, "/first")
	require.NoError(t, old.c.Rename(ctx, client.Ref{Path: "/first"}, client.Ref{Path: "/a"}))
	_, err := old.c.Link(ctx, client.Ref{Path: "/a"}, client.Ref{Path: "/b"})
	require.NoError(t, err)
	old.pass() // which describes the file under its new names
	old.write("/torn", 0, noise(3, 700*kib))
	old.move(purge, "/torn")
	old.Stop()
	old.destroy("C000003")

	tiers, err := hierarchy.OpenTiers(ctx, hierarchy.Site{}, old.Cartridges)
	require.NoError(t, err)
	found, faults := tiers.Scan(ctx)
	require.Empty(t, faults)
	files := archive.Recover(found)
	require.Len(t, files, 2)
	require.NotEmpty(t, files[0].Missing)
	v := files[1].Version
	require.Equal(t, []any{[]string{"/a", "/b"}, "admin", "large", int64(len(want))}, []any{v.Names, v.Owner, v.Class, v.Size})

	// A new service leaves the cartridges alone until their files are adopted.
	s := start(t, library)
	s.Stop()
	s.Cartridges = old.Cartridges
	s.boot()
	require.Empty(t, s.repack(&control.RepackRequest{All: true}).Cartridges)
	var ids []uint64
	for _, f := range files {
		s.write(f.Version.Names[0], 0, nil)
		n, err := s.c.Stat(ctx, client.Ref{Path: f.Version.Names[0]})
		require.NoError(t, err)
		ids = append(ids, n.ID)
	}
	s.Stop()
	db, err := meta.Open(filepath.Join(s.Dir, service.MetadataFile), meta.Options{NoSync: true})
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Update(func(tx *meta.Tx) error {
		return errors.Join(hierarchy.Adopt(tx, ids[0], files[0]), hierarchy.Adopt(tx, ids[1], files[1]))
	}), db.Close()))
	s.boot()
	require.Equal(t, "archived", s.where("/a"))
	s.holds("/a", want)
	_, err = s.read("/torn")
	require.ErrorIs(t, err, syscall.EIO)
	s.remove("/torn")
	s.move(purge, "/a")
	s.pass()
	s.holds("/a", want)
}

func TestOlderMetadataErasesNothingUnasked(t *testing.T) {
	t.Parallel()
	s := start(t, "[library]\ncartridge_size = '104KiB'")
	s.Stop()
	path := filepath.Join(s.Dir, service.MetadataFile)
	older, err := os.ReadFile(path)
	require.NoError(t, err)
	s.boot()
	s.fill(12)
	s.pass()
	s.Stop()
	require.NoError(t, os.WriteFile(path, older, 0o600))
	for range 2 {
		s.restart("")
		s.pass()
		require.Len(t, s.cartridges(), 3)
		require.Contains(t, s.status().Alarms[0].Text, "older than the cartridges")
	}
	require.Len(t, s.repack(&control.RepackRequest{}).Cartridges, 3)
	s.restart("")
	require.Empty(t, s.status().Alarms)
}

func TestTheMarkBesideTheCartridges(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	s.Stop()
	label, err := mover.ReadLabel(s.Disks[0])
	require.NoError(t, err)
	golden, err := os.ReadFile("testdata/v1-catalogue.json")
	require.NoError(t, err)
	mark := strings.Replace(string(golden), "SERVICE", label.Service, 1)

	require.NoError(t, disk.WriteFile(s.Cartridges, "catalogue.json", []byte(strings.Replace(mark, `"version":1`, `"version":2`, 1))))
	require.ErrorContains(t, s.Boot(), "use a newer collio")
	require.NoError(t, disk.WriteFile(s.Cartridges, "catalogue.json", []byte(mark)))
	s.boot()
	require.Contains(t, s.status().Alarms[0].Text, "older than the cartridges")
}
