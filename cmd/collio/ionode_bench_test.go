package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/plaintcp"
	"github.com/collio/collio/internal/tools/bench"
)

// BenchmarkIONodeAgainstTCP sets block3d through one daemon process beside a plain
// TCP stream of as many bytes into a new file, taken in turns. The stream has a
// process of its own at the far end too, and is measured both with splice and with
// a buffer: the faster counts. Each round gives the median of three writes, and
// the figures are medians over the rounds. Nothing is synced.
func BenchmarkIONodeAgainstTCP(b *testing.B) {
	if path := os.Getenv(roleVariable); path != "" {
		require.NoError(b, plaintcp.Sink(path, false))
	}
	const reps = 3
	s := startSite(b, 1)
	streamed := filepath.Join(s.root, "stream")
	sink := startChild(b, rerun(b, streamed, "-test.bench=^"+b.Name()+"$"))
	var data []byte
	var writes, streams, shares []float64
	for b.Loop() {
		var out bytes.Buffer
		require.NoError(b, bench.Run(b.Context(), bench.Config{
			Patterns: []string{"block3d"}, Ranks: max(runtime.GOMAXPROCS(0), 2), Reps: reps,
			Size: bench.DefaultSize, Element: bench.DefaultElement, File: s.name("block3d"),
		}, &bench.Printer{Results: &out, Notes: io.Discard, JSON: true}))
		var result bench.Result
		require.NoError(b, json.Unmarshal(out.Bytes(), &result))

		if data == nil {
			data = bytes.Repeat([]byte{1}, int(result.Bytes))
		}
		best := plaintcp.Rate(b, sink.said, streamed, data, reps)
		write := float64(result.Bytes) / result.Write
		writes, streams, shares = append(writes, write), append(streams, best), append(shares, write/best)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(middle(writes)/(1<<20), "block3d-MiB/s")
	b.ReportMetric(middle(streams)/(1<<20), "stream-MiB/s")
	b.ReportMetric(100*middle(shares), "%-of-stream")
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
