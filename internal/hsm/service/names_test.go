package service_test

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/internal/hsm/volume"
	"github.com/collio/collio/storage"
)

func byPath(path string) client.Ref { return client.Ref{Path: path} }

func TestNodeOutlastsRenameAndRestart(t *testing.T) {
	t.Parallel()
	s, ctx := hsmtest.Start(t, hsmtest.Options{Simulated: true}), t.Context()
	c := s.Client()
	dir, err := c.Mkdir(ctx, byPath("/a"), 0o750)
	require.NoError(t, err)
	putFile(t, c, "/a/f", []byte("data"), striped(1, 4096))
	past := time.Unix(1e9, 7)
	file, err := c.SetAttributes(ctx, client.Ref{Node: dir.ID, Path: "f"}, client.Attributes{Mode: new(fs.FileMode(0o400)), Modified: past})
	require.NoError(t, err)
	require.NoError(t, c.Rename(ctx, byPath("/a"), byPath("/b")))
	s.Crash()
	require.NoError(t, s.Boot())

	c = s.Client()
	got, err := c.Locate(ctx, client.Ref{Node: file.ID})
	require.NoError(t, err)
	require.Equal(t, []any{"/b/f", dir.ID, int64(4), fs.FileMode(0o400), "admin", past}, []any{got.Path, got.Parent, got.Size, got.Mode, got.Owner, got.Modified})
	putFile(t, c, "/b/f", []byte("later"), striped(1, 4096))
	got, err = c.Stat(ctx, client.Ref{Node: file.ID})
	require.NoError(t, err)
	require.True(t, got.Modified.After(past))

	_, err = c.Link(ctx, client.Ref{Node: file.ID}, byPath("/g"))
	require.NoError(t, err)
	require.ErrorIs(t, c.RenameExclusive(ctx, byPath("/b"), byPath("/g")), syscall.EEXIST)
	require.NoError(t, c.Remove(ctx, byPath("/b/f")))
	mustHold(t, c, "/g", []byte("later"))
	require.NoError(t, c.Remove(ctx, byPath("/g")))
	require.NoError(t, s.Settle(ctx))
	_, err = c.Stat(ctx, client.Ref{Node: file.ID})
	require.ErrorIs(t, err, syscall.ESTALE)
}

func TestCapabilityKeepsToItsRangeAndRights(t *testing.T) {
	t.Parallel()
	s, ctx := hsmtest.Start(t, hsmtest.Options{Simulated: true}), t.Context()
	putFile(t, s.Client(), "/f", []byte("0123456789"), striped(1, 4096))
	whole, err := s.Client().MakeCapability(ctx, byPath("/f"), capability.Read|capability.Write)
	require.NoError(t, err)
	holder := func(caveat capability.Caveat) *client.Client {
		narrow, err := capability.Narrow(whole, caveat)
		require.NoError(t, err)
		return s.ClientAs(narrow.Text())
	}
	writing := client.OpenOptions{Options: storage.Options{Write: true}}
	_, err = holder(capability.Caveat{Rights: capability.Read}).Open(ctx, byPath("/f"), writing)
	require.ErrorIs(t, err, syscall.EACCES)

	part := holder(capability.Caveat{Start: 2, End: 4})
	f, err := part.Open(ctx, byPath("/f"), writing)
	require.NoError(t, err)
	require.ErrorIs(t, writeAt(f, []byte("xx"), 1), syscall.EACCES)
	require.ErrorIs(t, writeAt(f, []byte("xx"), 3), syscall.EACCES)
	require.ErrorIs(t, f.Truncate(ctx, 3), syscall.EACCES)
	require.NoError(t, writeAt(f, []byte("ab"), 2))
	require.NoError(t, f.Close(ctx))
	_, err = part.SetLock(ctx, byPath("/f"), client.LockOptions{Level: client.ReadLock})
	require.ErrorIs(t, err, syscall.EACCES)
	_, err = fetch(part, "/f")
	require.ErrorIs(t, err, syscall.EACCES)
	mustHold(t, s.Client(), "/f", []byte("01ab456789"))
}

// crowded returns a service whose directory /d was filled while it was stopped, which
// is quicker than a call for each name.
func crowded(t testing.TB, count int, add func(tx *meta.Tx, who access.Caller, at names.Ref) error) *hsmtest.Service {
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true})
	_, err := s.Client().Mkdir(t.Context(), byPath("/d"), 0o755)
	require.NoError(t, err)
	s.Stop()
	db, err := meta.Open(filepath.Join(s.Dir, service.MetadataFile), meta.Options{NoSync: true})
	require.NoError(t, err)
	for i := 0; i < count; {
		require.NoError(t, db.Update(func(tx *meta.Tx) error {
			who, err := access.Authenticate(tx, s.Token)
			for end := min(count, i+2000); i < end && err == nil; i++ {
				err = add(tx, who, names.Ref{Path: fmt.Sprintf("/d/rank-%07d.bin", i)})
			}
			return err
		}))
	}
	require.NoError(t, db.Close())
	require.NoError(t, s.Boot())
	return s
}

func addEmptyFile(tx *meta.Tx, who access.Caller, at names.Ref) error {
	n, _, err := names.Create(tx, who, at, 0o644, true, 0)
	if err != nil {
		return err
	}
	return bitfile.Create(tx, n.ID, "standard", volume.Volume{Block: 1 << 20, Devices: []mover.DeviceID{1}})
}

func TestListingSurvivesChangesBetweenPages(t *testing.T) {
	t.Parallel()
	const count = 2500
	c, ctx := crowded(t, count, addEmptyFile).Client(), t.Context()
	i := 0
	for n, err := range c.List(ctx, byPath("/d")) {
		require.NoError(t, err)
		require.Equal(t, fmt.Sprintf("rank-%07d.bin", i), n.Name)
		if i++; i == 1000 {
			require.NoError(t, c.Remove(ctx, byPath("/d/"+n.Name)))
			require.NoError(t, c.Rename(ctx, byPath("/d"), byPath("/moved")))
		}
	}
	require.Equal(t, count, i)
}

func TestPageOfLongLinksFitsInAMessage(t *testing.T) {
	t.Parallel()
	const count = 1100
	s := crowded(t, count, func(tx *meta.Tx, who access.Caller, at names.Ref) error {
		_, err := names.MakeSymlink(tx, who, strings.Repeat("a/", names.MaxPath/2), at)
		return err
	})
	listed := 0
	for _, err := range s.Client().List(t.Context(), byPath("/d")) {
		require.NoError(t, err)
		listed++
	}
	require.Equal(t, count, listed)
}

// BenchmarkListDirectory lists directories of two sizes. Memory is bounded if
// heap-KiB, the most that client and server hold at once, is the same for both.
func BenchmarkListDirectory(b *testing.B) {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	for _, count := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("names=", count), func(b *testing.B) {
			c := crowded(b, count, addEmptyFile).Client()
			list := func(each func(i int)) {
				i := 0
				for _, err := range c.List(b.Context(), byPath("/d")) {
					if err != nil {
						b.Fatal(err)
					}
					each(i)
					i++
				}
				require.Equal(b, count, i)
			}
			before, most := min(heap(), heap()), int64(0) // the second collection empties the pools
			list(func(i int) {
				if i%1000 == 500 {
					most = max(most, heap()-before)
				}
			})
			for b.Loop() {
				list(func(int) {})
			}
			b.ReportMetric(float64(most)/1024, "heap-KiB")
			b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "names/s")
		})
	}
}
