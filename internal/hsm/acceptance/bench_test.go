//go:build clients

package acceptance

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/plaintcp"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/storage"
)

const mib = 1 << 20

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// block3d returns the rates of writing, up to the end of a sync and the close, and of reading.
func block3d(b *testing.B, c bench.Config) (write, read float64) {
	c.Patterns, c.Element, c.Sync = []string{"block3d"}, bench.DefaultElement, true
	require.NoError(b, bench.Run(b.Context(), c, &bench.Printer{Notes: io.Discard, Collect: func(r bench.Result) {
		write, read = float64(r.Bytes)/r.Write, float64(r.Bytes)/r.Read
	}}))
	return write, read
}

// BenchmarkAgainstTCP sets block3d beside a plain TCP stream of as many bytes into
// a new file that is then synced, taken in turns. The stream's far end is a process
// too, and is measured both with splice and with a buffer: the faster counts. Each
// round gives the median of three writes, and the figures are medians over the rounds.
func BenchmarkAgainstTCP(b *testing.B) {
	const reps = 3
	for _, movers := range []int{0, 4} {
		b.Run(fmt.Sprint("movers=", max(movers, 1)), func(b *testing.B) {
			s, streamed := startSite(b, movers), filepath.Join(b.TempDir(), "stream")
			self, err := os.Executable()
			require.NoError(b, err)
			cmd, sink := exec.Command(self), process{t: b}
			cmd.Env = append(os.Environ(), sinkVariable+"="+streamed)
			sink.run(cmd)
			data := bytes.Repeat([]byte{1}, bench.DefaultSize)

			var writes, reads, streams, shares []float64
			for b.Loop() {
				write, read := block3d(b, bench.Config{Ranks: max(runtime.GOMAXPROCS(0), 2), Reps: reps, Size: bench.DefaultSize, File: s.name("block3d")})
				s.awaitEmpty()
				best := plaintcp.Rate(b, sink.address, streamed, data, reps)
				writes, reads, streams, shares = append(writes, write), append(reads, read), append(streams, best), append(shares, write/best)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(middle(writes)/mib, "write-MiB/s")
			b.ReportMetric(middle(reads)/mib, "read-MiB/s")
			b.ReportMetric(middle(streams)/mib, "stream-MiB/s")
			b.ReportMetric(100*middle(shares), "%-of-stream")
		})
	}
}

// awaitEmpty lets the service finish freeing a file, which would slow what is timed next.
func (s *site) awaitEmpty() {
	require.Eventually(s.t, func() bool {
		var used int64
		for _, d := range s.status().GetDevices() {
			used += d.GetUsed()
		}
		return used == 0
	}, hang, poll)
	time.Sleep(100 * time.Millisecond)
}

// BenchmarkWidth writes and reads block3d with 16 ranks through capped movers. Linear
// is the width times what width 1 reaches in the same round. Each mover has the same
// amount of data at every width.
func BenchmarkWidth(b *testing.B) {
	const limit, each = 32 * mib, 16 * mib
	widths := []int{1, 2, 4, 8}
	s := startSite(b, slices.Max(widths), "--bandwidth", strconv.Itoa(limit))
	figures := map[string][]float64{}
	for b.Loop() {
		var one [2]float64
		for _, width := range widths {
			write, read := block3d(b, bench.Config{Ranks: 16, Reps: 1, Size: int64(width) * each, File: s.name("block3d"),
				Hints: map[string]string{"striping_factor": strconv.Itoa(width)}})
			for i, rate := range []float64{write, read} {
				unit, value := "MiB/s", rate/mib
				if width == 1 {
					one[i] = rate
				} else {
					unit, value = "%-of-linear", 100*rate/one[i]/float64(width)
				}
				unit = fmt.Sprintf("%s-%d-%s", []string{"write", "read"}[i], width, unit)
				figures[unit] = append(figures[unit], value)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range figures {
		b.ReportMetric(middle(values), unit)
	}
}

// BenchmarkSmallCalls times one write of 4 KiB, which is not synced, and one read.
func BenchmarkSmallCalls(b *testing.B) {
	f, err := storage.Open(b.Context(), startSite(b, 0).name("small"), storage.Options{Read: true, Write: true, Create: true})
	require.NoError(b, err)
	d := whole(content(1, 4<<10), 0)
	var writing, reading time.Duration
	for b.Loop() {
		d.File[0].Offset += d.File[0].Length
		start := time.Now()
		_, writeErr := f.WriteList(b.Context(), d)
		written := time.Now()
		_, readErr := f.ReadList(b.Context(), d)
		writing, reading = writing+written.Sub(start), reading+time.Since(written)
		require.NoError(b, errors.Join(writeErr, readErr))
	}
	require.NoError(b, f.Close(b.Context()))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(writing.Microseconds())/float64(b.N), "µs/write")
	b.ReportMetric(float64(reading.Microseconds())/float64(b.N), "µs/read")
}

// BenchmarkClients has 200 clients at once each write, sync and read back 1 MiB.
func BenchmarkClients(b *testing.B) {
	s := startSite(b, 4)
	for b.Loop() {
		require.NoError(b, s.crowd(b.Context(), 200, mib))
	}
}

// sinkVariable makes the test program the far end of streams into the file that it names.
const sinkVariable = "COLLIO_TEST_SINK"
