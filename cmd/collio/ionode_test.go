package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// logged returns the number after each "key=" in a daemon's log.
func logged(t testing.TB, log, key string) (numbers []int) {
	for _, match := range regexp.MustCompile(` `+key+`=(\d+)`).FindAllStringSubmatch(log, -1) {
		n, err := strconv.Atoi(match[1])
		require.NoError(t, err)
		numbers = append(numbers, n)
	}
	return numbers
}

func TestIONodesServe64Ranks(t *testing.T) {
	const ranks, daemons, pset = 64, 4, 16
	s := startSite(t, daemons, "--verbose")
	require.NoError(t, transport.Run(hangContext(t), ranks, func(ctx context.Context, c transport.Comm) error {
		f, values, err := openStriped(ctx, c, s.name("a"))
		if err != nil {
			return err
		}
		back := make([]uint32, len(values))
		_, writeErr := f.WriteAll(ctx, mpiio.Slice(values))
		syncErr := f.Sync(ctx)
		_, readErr := f.ReadAtAll(ctx, 0, mpiio.Slice(back))
		if !slices.Equal(values, back) {
			err = fmt.Errorf("rank %d read other values than it wrote", c.Rank())
		}
		return errors.Join(writeErr, syncErr, readErr, err, f.Close(ctx))
	}))

	data := s.content(t, "a")
	require.Len(t, data, ranks*stripeRun*stripeRuns*4)
	for i := range len(data) / 4 {
		if got := binary.NativeEndian.Uint32(data[4*i:]); got != uint32(i) {
			t.Fatalf("value %d of the file is %d", i, got)
		}
	}
	written := 0
	for i, daemon := range s.daemons {
		log := daemon.terminate(t)
		require.NotContains(t, log, "level=WARN")
		clients := slices.Compact(slices.Sorted(slices.Values(logged(t, log, "rank"))))
		require.Len(t, clients, pset)
		require.Equal(t, []int{i * pset, (i+1)*pset - 1}, []int{clients[0], clients[pset-1]}, "a pset talks only to its own node")
		require.Positive(t, logged(t, log, "bytes_written")[0])
		written += logged(t, log, "bytes_written")[0]
	}
	require.Equal(t, len(data), written)
}

// The bench checks every value. 11 ranks make uneven psets.
func TestIONodesServeEveryPatternOverTLS(t *testing.T) {
	cert, key := ionodetest.Certificate(t, "127.0.0.1")
	s := startSite(t, 3, "--tls-cert", cert, "--tls-key", key)
	t.Setenv(wire.EnvTrust, cert)
	out, err := exec.CommandContext(hangContext(t), "collio", "bench", "--file", s.name("a"), "--ranks", "11", "--size", "512KiB", "--reps", "1", "--json").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, len(bench.PatternNames()), strings.Count(string(out), `"ranks":11`), "%s", out)
	require.NoFileExists(t, filepath.Join(s.root, "a"))
}

func TestIONodeKilledDuringAWrite(t *testing.T) {
	t.Setenv(wire.EnvTimeout, "1h") // the error must not depend on it
	failures := writeThroughFailure(t, startSite(t, 4), (*child).kill)
	require.NotContains(t, failures[0].Error(), "no answer")
}

func TestIONodeStalledDuringAWrite(t *testing.T) {
	t.Setenv(wire.EnvTimeout, "2s")
	failures := writeThroughFailure(t, startSite(t, 4), func(*child) {})
	require.ErrorContains(t, failures[0], "no answer within 2s")
}

func TestIONodeDefaults(t *testing.T) {
	s := startSite(t, 1)
	require.Regexp(t, `^127\.0\.0\.1:[1-9]`, s.daemons[0].said)
	require.Regexp(t, `^127\.0\.0\.1:`, newIONodeCommand().Flag("listen").DefValue)
	info, err := os.Stat(s.tokenFile)
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o600), info.Mode())

	f := openAt(t, s.name("a"), 0)
	log := s.daemons[0].terminate(t)
	require.Contains(t, log, "created the token file")
	require.NotContains(t, log, strings.TrimSpace(os.Getenv(wire.EnvToken)))
	require.Error(t, f.Sync(t.Context()))
}
