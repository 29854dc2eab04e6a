package acceptance

import (
	"flag"
	"fmt"
	"io"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/calibrate"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/tools/bench"
	_ "github.com/collio/collio/storage/hsm"
)

var shrink = flag.Int64("shrink", 1, "divide sizes and calibration times by this, to see that the benchmarks work")

// trial is a pattern of the benchmark at one size.
type trial struct {
	pattern string
	ranks   int
	mib     int64
}

func (c trial) String() string {
	return fmt.Sprintf("%-9s %2d ranks %3d MiB", c.pattern, c.ranks, c.mib)
}

func (c trial) size() int64 { return c.mib << 20 / *shrink }

func (c trial) on(b *testing.B, m *cost.Model) predict.Case {
	w, err := predict.Pattern(c.pattern, c.size(), bench.DefaultElement, cost.Ranks{Count: c.ranks})
	require.NoError(b, err)
	return predict.Case{Workload: w, Model: m, Writes: 1, Reads: 1}
}

// run returns the median times of a real run, in which every value is checked.
func (c trial) run(b *testing.B, prefix string, reps int, given map[string]string) (r bench.Result) {
	config := bench.Config{
		Patterns: []string{c.pattern}, Ranks: c.ranks, Reps: reps, Size: c.size(), Element: bench.DefaultElement, File: prefix + "trial", Hints: given,
	}
	require.NoError(b, bench.Run(b.Context(), config, &bench.Printer{Notes: io.Discard, Collect: func(got bench.Result) { r = got }}))
	return r
}

func calibrated(b *testing.B, prefix string) *cost.Model {
	m, err := calibrate.Run(b.Context(), calibrate.Config{Name: prefix, Time: max(calibrate.DefaultTime/time.Duration(*shrink), calibrate.LeastTime)})
	require.NoError(b, err)
	return m
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Calibration runs no pattern at all, and has 1, 2, 4, 8 or 16 requests under way.
var unseen = []trial{
	{"contig", 3, 21}, {"contig", 12, 6},
	{"block3d", 6, 28}, {"block3d", 5, 5},
	{"halo3d", 12, 18}, {"halo3d", 3, 44},
	{"irregular", 5, 14}, {"irregular", 10, 3},
	{"cyclic", 3, 40}, {"cyclic", 7, 12},
	{"hard", 6, 11}, {"hard", 3, 7},
	{"tiny", 5, 24}, {"tiny", 12, 10},
}

// predictionError calibrates as the command does, and compares predictions with
// real runs. Those go round the cases several times, so that a slow spell of the
// machine is not taken for the time of one case.
func predictionError(b *testing.B, prefix string) {
	const rounds, reps = 3, 3
	for b.Loop() {
		m := calibrated(b, prefix)
		wrote, read := make([][]float64, len(unseen)), make([][]float64, len(unseen))
		for range rounds {
			for i, c := range unseen {
				r := c.run(b, prefix, reps, nil)
				wrote[i], read[i] = append(wrote[i], r.Write), append(read[i], r.Read)
			}
		}
		var writes, reads []float64
		for i, c := range unseen {
			job := c.on(b, m)
			price, err := job.Price(b.Context(), predict.Default)
			require.NoError(b, err)
			got := predict.Times{Write: median(wrote[i]), Read: median(read[i])}
			write, read := 100*(price.Write.Seconds/got.Write-1), 100*(price.Read.Seconds/got.Read-1)
			fmt.Printf("%v  write %7.1f ms, predicted %+4.0f%%  read %7.1f ms, predicted %+4.0f%%\n", c, got.Write*1e3, write, got.Read*1e3, read)
			writes, reads = append(writes, math.Abs(write)), append(reads, math.Abs(read))
		}
		all := slices.Concat(writes, reads)
		b.ReportMetric(median(all), "%-median")
		b.ReportMetric(median(writes), "%-writes")
		b.ReportMetric(median(reads), "%-reads")
		b.ReportMetric(100*m.Uncertainty, "%-uncertainty")
		b.ReportMetric(slices.Max(all), "%-worst")
	}
}

func startService(b *testing.B, movers int) string {
	s := hsmtest.Start(b, hsmtest.Options{Movers: movers})
	s.Setenv()
	return s.Prefix
}

func BenchmarkPredictionErrorOnHSM(b *testing.B) { predictionError(b, startService(b, 2)) }
