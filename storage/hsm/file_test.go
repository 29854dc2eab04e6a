package hsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/hsm"
	"github.com/collio/collio/storage/storagetest"
)

func startMovers(t *testing.T, o hsmtest.Options) *hsmtest.Service {
	o.Simulated = true
	s := hsmtest.Start(t, o)
	s.Setenv()
	return s
}

func TestConformance(t *testing.T) {
	s, made := startMovers(t, hsmtest.Options{Movers: 3}), 0
	storagetest.Run(t, func(t *testing.T) string {
		made++
		dir := fmt.Sprint(s.Prefix, made)
		require.NoError(t, storage.Mkdir(t.Context(), dir))
		return dir + "/"
	})
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}

func span(data []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Offset: offset, Length: int64(len(data))}}}
}

func createWith(t *testing.T, name string, o storage.Options, data []byte) storage.File {
	t.Helper()
	o.Write, o.Create = true, true
	f, err := storage.Open(t.Context(), name, o)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close(t.Context()) })
	_, err = f.WriteList(t.Context(), span(data, 0))
	require.NoError(t, err)
	return f
}

// requireContent returns the file's traits.
func requireContent(t *testing.T, name string, want []byte) storage.Traits {
	t.Helper()
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true})
	require.NoError(t, err)
	defer f.Close(t.Context())
	got := bytes.Repeat([]byte{1}, len(want)+1)
	done, err := f.ReadList(t.Context(), span(got, 0))
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got[:done.Moved]), "%s holds other bytes", name)
	return f.Traits()
}

func TestCopyFromFourStripesToThree(t *testing.T) {
	s, ctx := startMovers(t, hsmtest.Options{Movers: 4}), t.Context()
	data := noise(1<<20 + 7)
	f := createWith(t, s.Prefix+"a", storage.Options{StripeCount: 4, StripeSize: 4096}, data)
	_, err := f.WriteList(ctx, span(data, 2<<20))
	require.NoError(t, err)
	want := append(append(bytes.Clone(data), make([]byte, 2<<20-len(data))...), data...)

	require.NoError(t, storage.Copy(ctx, s.Prefix+"a", s.Prefix+"b", storage.Options{StripeCount: 3, StripeSize: 100_000}))
	traits := requireContent(t, s.Prefix+"b", want)
	require.Equal(t, 3, traits.Stripes)
	require.EqualValues(t, 100_000, traits.BlockSize)
	require.Zero(t, traits.StageSize%300_000, "a stage holds whole stripes")
	require.ErrorIs(t, storage.Copy(ctx, s.Prefix+"a", "hsm://127.0.0.1:1/b", storage.Options{}), errors.ErrUnsupported)
}

func TestDraftAppearsWhole(t *testing.T) {
	s, ctx := startMovers(t, hsmtest.Options{Movers: 2}), t.Context()
	name := s.Prefix + "a"
	createWith(t, name, storage.Options{}, []byte("older"))
	for _, publish := range []bool{false, true} {
		d, err := storage.Draft(ctx, name, storage.Options{})
		require.NoError(t, err)
		_, err = d.WriteList(ctx, span([]byte("new"), 0))
		require.NoError(t, err)
		requireContent(t, name, []byte("older"))
		if publish {
			require.NoError(t, d.Publish(ctx))
		}
		require.NoError(t, d.Close(ctx))
	}
	requireContent(t, name, []byte("new"))
	_, err := storage.Draft(ctx, s.Prefix+"missing/a", storage.Options{})
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func TestDamageIsAnError(t *testing.T) {
	s := startMovers(t, hsmtest.Options{Damaged: true})
	f := createWith(t, s.Prefix+"a", storage.Options{}, noise(1000))
	require.NoError(t, f.Sync(t.Context()))
	containers, err := s.Disks[0].ReadDir("containers")
	require.NoError(t, err)
	container, err := s.Disks[0].OpenFile("containers/"+containers[0].Name, os.O_RDWR)
	require.NoError(t, err)
	_, err = container.WriteAt([]byte("rot"), 500)
	require.NoError(t, err)

	got := make([]byte, 1000)
	_, err = f.ReadList(t.Context(), span(got, 0))
	require.ErrorIs(t, err, syscall.EIO)
	require.ErrorContains(t, err, "device 1")
	require.Equal(t, make([]byte, 1000), got)
}

func TestReadsRaceOverwrites(t *testing.T) {
	const size = 200_000
	s, ctx := startMovers(t, hsmtest.Options{Movers: 2}), t.Context()
	f := createWith(t, s.Prefix+"a", storage.Options{StripeSize: 64 << 10}, make([]byte, size))
	var group errgroup.Group
	done := make(chan struct{})
	group.Go(func() error {
		defer close(done)
		for i := range byte(30) {
			_, err := f.WriteList(ctx, span(bytes.Repeat([]byte{i}, size), 0))
			if err = errors.Join(err, f.Sync(ctx)); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(func() error {
		for got := make([]byte, size); ; {
			if _, err := f.ReadList(ctx, span(got, 0)); err != nil {
				return err
			} else if bytes.Count(got, got[:1]) != size {
				return errors.New("a read saw parts of two writes")
			}
			select {
			case <-done:
				return nil
			default:
			}
		}
	})
	require.NoError(t, group.Wait())
}
