package hsm_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/hsm"
	"github.com/collio/collio/transport"
)

func TestARestartFileGoesToTapeAndBack(t *testing.T) {
	const ranks, part = 4, 100_000
	s, ctx := hsmtest.Start(t, hsmtest.Options{Simulated: true, Movers: 2}), t.Context()
	s.Setenv()
	name := s.Prefix + "restart"
	placed := func() [3]bool {
		info, err := storage.Stat(ctx, name)
		require.NoError(t, err)
		return [...]bool{info.Service.OnDisk, info.Service.Archived, info.Service.Pinned}
	}
	job := func(mode mpiio.Mode, hints mpiio.Hints) error {
		return transport.Run(ctx, ranks, func(ctx context.Context, c transport.Comm) error {
			f, err := mpiio.Open(ctx, c, name, mode, hints)
			if err != nil {
				return err
			}
			mine, got := bytes.Repeat([]byte{byte(c.Rank() + 1)}, part), make([]byte, part)
			if mode != mpiio.ReadOnly {
				_, err = f.WriteAtAll(ctx, int64(c.Rank()*part), mpiio.Slice(mine))
			} else if _, err = f.ReadAtAll(ctx, int64(c.Rank()*part), mpiio.Slice(got)); err == nil && !bytes.Equal(mine, got) {
				err = errors.New("a rank read other bytes than it wrote")
			}
			return errors.Join(err, f.Close(ctx))
		})
	}
	require.NoError(t, job(mpiio.Create|mpiio.WriteOnly, mpiio.Hints{"collio_on_close": "purge"}))
	require.Equal(t, [3]bool{false, true, false}, placed())
	require.NoError(t, job(mpiio.ReadOnly, mpiio.Hints{"collio_prefetch": "enable", "collio_on_close": "purge"}))
	require.Equal(t, [3]bool{false, true, false}, placed())

	require.NoError(t, hsm.Pin(ctx, name))
	require.Equal(t, [3]bool{true, true, true}, placed())
	require.NoError(t, errors.Join(hsm.Unpin(ctx, name), hsm.Migrate(ctx, name), hsm.Purge(ctx, s.Prefix), hsm.Stage(ctx, name)))
	require.Equal(t, [3]bool{true, true, false}, placed())
	require.ErrorIs(t, hsm.Stage(ctx, name+"-not"), fs.ErrNotExist)
}
