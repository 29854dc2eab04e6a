package console

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/control"
)

// A chart is drawn in a box of this size, and stretched to fit. Its labels are
// outside the drawing, so they keep their size on a phone.
const chartWidth, chartHeight = 1000, 100

type chart struct {
	Title   string
	Series  []series // none before the first sample
	Y, X    []string // top to bottom, and left to right
	Summary string   // for those who cannot see it
}

type series struct{ Name, Now, Points string }

type measure struct {
	name  string
	bytes func(*control.Sample) int64
}

func speed(bytesPerSecond float64) string { return page.Bytes(bytesPerSecond) + "/s" }

func (m measure) rate(s *control.Sample) float64 {
	return float64(m.bytes(s)) / max(time.Duration(s.End-s.Start).Seconds(), 1e-3)
}

// newChart draws each sample as a step, since it is a mean over its interval.
func newChart(title string, samples []*control.Sample, measures ...measure) chart {
	c := chart{Title: title}
	if len(samples) == 0 {
		return c
	}
	peaks := make([]float64, len(measures))
	for i, m := range measures {
		for _, s := range samples {
			peaks[i] = max(peaks[i], m.rate(s))
		}
		c.Summary += fmt.Sprintf("%s: at most %s. ", m.name, speed(peaks[i]))
	}
	// The middle line is at a round number of some unit.
	half := max(slices.Max(peaks)/2, 1024)
	unit := math.Pow(1024, math.Floor(math.Log2(half)/10))
	switch steps := half / unit; {
	case steps > 512:
		half = 1024 * unit
	case steps > 200:
		half = 512 * unit
	default:
		half = page.RoundStep(steps) * unit
	}
	c.Y = []string{speed(2 * half), speed(half), "0"}

	last := samples[len(samples)-1]
	start, span := samples[0].Start, max(last.End-samples[0].Start, 1)
	for _, at := range []int64{start, start + span/2, start + span} {
		c.X = append(c.X, time.Unix(0, at).Format(time.TimeOnly))
	}
	x := func(at int64) float64 { return chartWidth * float64(at-start) / float64(span) }
	for _, m := range measures {
		var points strings.Builder
		for _, s := range samples {
			y := chartHeight * (1 - m.rate(s)/(2*half))
			fmt.Fprintf(&points, "%.1f,%.1f %.1f,%.1f ", x(s.Start), y, x(s.End), y)
		}
		c.Series = append(c.Series, series{m.name, speed(m.rate(last)), points.String()})
	}
	return c
}
