package subfile_test

import (
	"cmp"
	"context"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// Each rival replaces one chunk and counts on the other's, so a loser that gets
// through leaves an index with a chunk that is gone.
func rivals(t *testing.T, names ...string) (files []subfile.File, versions [][]byte) {
	put(t, names[len(names)-1], subfile.Layout{Chunk: []int64{8}}, random(1, 8*len(names)))
	for i, name := range names {
		f, version := open(t, name, creating, square), random(1, 8*len(names))
		write(t, f, 8*i, version[8*i:][:copy(version[8*i:], random(byte(2+i), 8))])
		files, versions = append(files, f), append(versions, version)
	}
	return files, versions
}

func requireOneWinner(t *testing.T, name string, versions [][]byte, errs []error) {
	t.Helper()
	winners := 0
	for i, err := range errs {
		if err == nil {
			winners++
			require.Equal(t, versions[i], stored(t, name))
		} else {
			require.ErrorIs(t, err, syscall.ESTALE)
		}
	}
	require.Equal(t, 1, winners, errs)
}

func TestARivalPublishesAtEachCall(t *testing.T) {
	for n, disk := 1, faulty.New(); ; n++ {
		name := inMemory(t) + "a"
		disk.Reset()
		files, versions := rivals(t, disk.Name(name), name)
		errs, met := make([]error, 2), false
		disk.Inject(faulty.Nth(n), func(ctx context.Context, _ faulty.Call) error {
			errs[1], met = files[1].Close(ctx), true
			return nil
		})
		if errs[0] = files[0].Close(t.Context()); !met {
			require.Greater(t, n, 8)
			return
		}
		requireOneWinner(t, name, versions, errs)
	}
}

// race has several writers publish at once.
func race(t *testing.T, prefix string) {
	for range 2 {
		name := prefix + unique()
		files, versions := rivals(t, name, name, name, name)
		errs := make([]error, len(files))
		var group errgroup.Group
		for i, f := range files {
			group.Go(func() error { errs[i] = f.Close(t.Context()); return nil })
		}
		require.NoError(t, group.Wait())
		requireOneWinner(t, name, versions, errs)
	}
}

func TestRivalsOnPlainFiles(t *testing.T) { race(t, inDirectory(t)) }

func TestARenameWhoseReplyIsLostHasPublished(t *testing.T) {
	name, disk := inMemory(t)+"a", faulty.New()
	put(t, name, square, random(1, 64))
	disk.Inject(faulty.Every(faulty.Rename), func(ctx context.Context, c faulty.Call) error {
		return cmp.Or[error](storage.Rename(ctx, c.Name, name+"/index"), syscall.ENOENT)
	})
	put(t, disk.Name(name), square, random(2, 64))
	require.Equal(t, random(2, 64), stored(t, name))
	require.Len(t, entries(t, name), 5, "the older chunks are gone")
}
