//go:build clients

package acceptance

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

const ranks = 16

// collective writes or reads an array of which each rank has a column, and returns
// each rank's error from that call. Rank 0 calls meanwhile once the file is open.
func collective(t *testing.T, name string, write bool, meanwhile func()) []error {
	const rows, width = 128, 1024
	errs := make([]error, ranks)
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	require.NoError(t, transport.Run(ctx, ranks, func(ctx context.Context, c transport.Comm) error {
		column, err := chunkmap.Subarray([]int{rows, ranks * width}, []int{rows, width}, []int{0, c.Rank() * width}, chunkmap.RowMajor, chunkmap.Byte)
		if err != nil {
			return err
		}
		mode, want, got := mpiio.ReadOnly, content(uint64(c.Rank()), rows*width), make([]byte, rows*width)
		if write {
			mode = mpiio.Create | mpiio.WriteOnly
		}
		f, err := mpiio.Open(ctx, c, name, mode, map[string]string{"striping_unit": "64KiB"})
		if err != nil {
			return err
		}
		if err := f.SetView(ctx, mpiio.View{Etype: chunkmap.Byte, Filetype: column}); err != nil {
			return err
		}
		if c.Rank() == 0 && meanwhile != nil {
			meanwhile()
		}
		if err := c.Barrier(ctx); err != nil {
			return err
		}
		if write {
			_, err = f.WriteAll(ctx, mpiio.Slice(want))
		} else if _, err = f.ReadAll(ctx, mpiio.Slice(got)); err == nil && !bytes.Equal(want, got) {
			return errors.New("other bytes were read than written")
		}
		errs[c.Rank()] = err
		if closeErr := f.Close(ctx); err == nil {
			return closeErr
		}
		return nil
	}))
	return errs
}

func everyRank(t *testing.T, want error, errs []error) {
	t.Helper()
	for rank, err := range errs {
		require.ErrorIs(t, err, want, "rank %d", rank)
	}
}

func TestFailuresReachEveryRankAndMoversRejoin(t *testing.T) {
	// With an archive, a full disk would send the files there.
	config := filepath.Join(t.TempDir(), "config.toml")
	require.NoError(t, os.WriteFile(config, []byte("hierarchy.default.disk_only = true\n"), 0o600))
	s := startSiteWith(t, []string{"--config", config}, 2)
	victim := s.movers[1]
	everyRank(t, nil, collective(t, s.name("kept"), true, nil))

	everyRank(t, mpiio.ErrIO, collective(t, s.name("a"), true, victim.kill))
	everyRank(t, mpiio.ErrIO, collective(t, s.name("kept"), false, nil))

	// No disk has this much to spare.
	victim.start("--headroom", "1024TiB")
	s.awaitMovers(2)
	everyRank(t, nil, collective(t, s.name("kept"), false, nil))
	everyRank(t, mpiio.ErrNoSpace, collective(t, s.name("kept"), true, nil))

	victim.terminate()
	victim.start()
	s.server.kill()
	s.server.start("--listen", s.server.address)
	s.awaitMovers(2)
	everyRank(t, nil, collective(t, s.name("kept"), false, nil))
	everyRank(t, nil, collective(t, s.name("a"), true, nil))

	t.Setenv(wire.EnvTimeout, "1s")
	everyRank(t, syscall.ETIMEDOUT, collective(t, s.name("kept"), false, func() { _ = victim.cmd.Process.Signal(syscall.SIGSTOP) }))
}

func TestMoversThatAreRefused(t *testing.T) {
	other := startSite(t, 1)
	s := startSite(t, 1)
	require.Contains(t, fails(t, append(s.moverArgs(), "--dir", s.movers[0].dir)...), "in use")
	require.Contains(t, fails(t, append(s.moverArgs(), "--dir", s.server.dir)...), "a server's directory")
	other.movers[0].terminate()
	require.Contains(t, fails(t, append(s.moverArgs(), "--dir", other.movers[0].dir)...), "another storage service")
	require.Contains(t, fails(t, append(s.moverArgs(), "--dir", t.TempDir(), "--token-file", other.tokenFile())...), "token")
	require.Contains(t, fails(t, append(s.moverArgs(), "--dir", t.TempDir(), "--bandwidth", "fast")...), "--bandwidth")
	require.Len(t, s.status().GetDevices(), 1)
}
