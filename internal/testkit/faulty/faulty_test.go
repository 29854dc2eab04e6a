package faulty_test

import (
	"context"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/storagetest"
)

func TestConformance(t *testing.T) {
	d := faulty.New()
	d.SetTraits(func(traits *storage.Traits) { traits.Readable = false })
	storagetest.Run(t, func(t *testing.T) string { return d.Name("mem://" + t.Name() + "/") })
	require.Zero(t, d.OpenFiles())
}

func open(t *testing.T, d *faulty.Driver) storage.File {
	name := "mem://" + t.Name()
	f, err := storage.Open(t.Context(), d.Name(name), storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	require.NoError(t, storage.Remove(t.Context(), name))
	return f
}

func TestChosenCallsFailAndHaveNoEffect(t *testing.T) {
	d, ctx := faulty.New(), t.Context()
	d.SetTraits(func(traits *storage.Traits) { traits.BlockSize = 7 })
	d.Inject(faulty.Nth(2, faulty.Write), faulty.Fail(syscall.EIO))
	d.Inject(faulty.From(4, faulty.Write, faulty.Close), faulty.Fail(syscall.ENOSPC))
	f := open(t, d)
	require.EqualValues(t, 7, f.Traits().BlockSize)
	for i, want := range []error{nil, syscall.EIO, nil, syscall.ENOSPC} {
		_, err := f.WriteList(ctx, storage.IOD{Memory: [][]byte{{1}}, File: []storage.Extent{{Offset: int64(i), Length: 1}}})
		require.ErrorIs(t, err, want)
	}
	storage.Reserve(ctx, f, storage.Extent{Length: 9})
	size, err := f.Size(ctx)
	require.NoError(t, err)
	require.EqualValues(t, 3, size)
	require.Equal(t, 1, d.OpenFiles())
	require.ErrorIs(t, f.Close(ctx), syscall.ENOSPC)

	require.Zero(t, d.OpenFiles())
	require.Equal(t, 3, d.Injected())
	require.Equal(t, 7, d.Count())
	require.Equal(t, []storage.Extent{{Offset: 1, Length: 1}}, d.Calls(faulty.Write)[1].Extents)
	require.Equal(t, []storage.Extent{{Length: 9}}, d.Reserved())
	d.Reset()
	require.Zero(t, d.Count())
}

func TestDelayAndBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, release := faulty.New(), make(chan struct{})
		f := open(t, d)
		d.Inject(faulty.Every(faulty.Sync), faulty.Delay(time.Hour))
		d.Inject(faulty.Every(faulty.Truncate), faulty.Block(release))

		start := time.Now()
		require.NoError(t, f.Sync(t.Context()))
		require.Equal(t, time.Hour, time.Since(start))

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.ErrorIs(t, f.Truncate(ctx, 0), context.DeadlineExceeded)
		close(release)
		require.NoError(t, f.Truncate(t.Context(), 0))
	})
}
