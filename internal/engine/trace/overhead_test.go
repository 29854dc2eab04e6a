package trace_test

import (
	"io"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/tools/bench"
)

// BenchmarkOverhead runs each pattern of collio bench on two ranks, with and
// without a trace in turn, and reports by how many percent the trace lengthens
// the write and the read: the median over the pairs. The case "noise" is tiny
// with no trace on either side, and shows what a figure of zero looks like.
func BenchmarkOverhead(b *testing.B) {
	for _, name := range append(bench.PatternNames(), "noise") {
		b.Run(name, func(b *testing.B) {
			pattern, paths := name, [2]string{"", b.TempDir() + "/trace"}
			if name == "noise" {
				pattern, paths = "tiny", [2]string{}
			}
			config := bench.Config{Patterns: []string{pattern}, Ranks: 2, Reps: 3, Size: bench.DefaultSize, Element: bench.DefaultElement}
			var writes, reads []float64
			for first := 0; b.Loop(); first ^= 1 {
				var results [2]bench.Result
				for _, side := range []int{first, first ^ 1} {
					b.Setenv(trace.Variable, paths[side])
					require.NoError(b, bench.Run(b.Context(), config, &bench.Printer{Notes: io.Discard, Collect: func(r bench.Result) { results[side] = r }}))
				}
				writes, reads = append(writes, results[1].Write/results[0].Write), append(reads, results[1].Read/results[0].Read)
			}
			percent := func(ratios []float64) float64 { return 100 * (slices.Sorted(slices.Values(ratios))[len(ratios)/2] - 1) }
			b.ReportMetric(percent(writes), "write-%")
			b.ReportMetric(percent(reads), "read-%")
			b.ReportMetric(0, "ns/op")
		})
	}
}
