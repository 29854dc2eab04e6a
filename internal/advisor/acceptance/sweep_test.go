package acceptance

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/advise"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/testkit/s3test"
	_ "github.com/collio/collio/storage/ionode"
	_ "github.com/collio/collio/storage/s3"
)

// sweepPoints returns the hints to try: aggregators by stage size, and the
// planner's own route with and without room for every rank, or reading alone.
func sweepPoints(ranks int) []map[string]string {
	const room = "256MiB"
	points := []map[string]string{{}, {"collio_memory_limit": room}, {"collio_memory_limit": room, "romio_cb_read": "disable"}}
	for _, nodes := range slices.Compact([]int{1, 2, min(4, ranks), ranks}) {
		for _, stage := range []string{"256KiB", "1MiB", "4MiB", "16MiB"} {
			points = append(points, map[string]string{
				"collective_buffering": "true", "cb_nodes": strconv.Itoa(nodes), "cb_buffer_size": stage, "collio_memory_limit": room,
			})
		}
	}
	return points
}

// entrant is a set of hints, and its times for a write and a read.
type entrant struct {
	hints map[string]string
	times []float64
}

// contest sweeps, and returns the times with the advised hints, with none, and with
// the sweep's best. The fastest of many was partly lucky, so the best is chosen on
// one set of runs and timed on another, where it also has to beat no hints.
func contest(b *testing.B, c trial, prefix string, advised map[string]string) (own, plain, best float64, winner map[string]string) {
	const heats, leaders, semifinals, finals = 3, 4, 8, 41
	// race times the field in turns, and sorts it.
	race := func(field []*entrant, rounds int) {
		for round := range rounds {
			for i := range field {
				e := field[(i+round)%len(field)]
				r := c.run(b, prefix, 1, e.hints)
				e.times = append(e.times, r.Write+r.Read)
			}
		}
		slices.SortFunc(field, func(x, y *entrant) int { return cmp.Compare(median(x.times), median(y.times)) })
	}
	var field []*entrant
	for _, point := range sweepPoints(c.ranks) {
		field = append(field, &entrant{hints: point})
	}
	race(field, heats)
	race(field[:leaders], semifinals)
	winner, field = field[0].hints, nil

	enter := func(hints map[string]string) *entrant { // the same hints have the same time
		i := slices.IndexFunc(field, func(e *entrant) bool { return maps.Equal(e.hints, hints) })
		if i < 0 {
			i, field = len(field), append(field, &entrant{hints: hints})
		}
		return field[i]
	}
	ours, none, top := enter(advised), enter(nil), enter(winner)
	race(field, finals)
	if median(none.times) < median(top.times) {
		top = none
	}
	return median(ours.times), median(none.times), median(top.times), top.hints
}

func BenchmarkAdviceAgainstSweep(b *testing.B) {
	fixed := func(prefix string) func(*testing.B) string { return func(*testing.B) string { return prefix } }
	for _, backend := range []struct {
		name   string
		start  func(*testing.B) string
		trials []trial
	}{
		{"far", fixed("modelled://nodes=1,link=200MiB,node=800MiB,request=3ms,extent=1ms,penalty=0@mem://"), []trial{{"halo3d", 6, 6}, {"contig", 10, 5}}},
		{"narrow", fixed("modelled://nodes=4,link=60MiB,node=240MiB,request=200us,penalty=1ms@mem://"), []trial{{"cyclic", 8, 12}, {"hard", 9, 3}}},
		{"ionode", func(b *testing.B) string { return ionodetest.Start(b, 2, ionode.Config{}).Name("") }, []trial{{"irregular", 6, 20}}},
		{"local", func(b *testing.B) string { return b.TempDir() + "/" }, []trial{{"halo3d", 8, 24}}},
		{"hsm", func(b *testing.B) string { return startService(b, 3) }, []trial{{"block3d", 12, 18}, {"contig", 4, 12}, {"tiny", 6, 8}}},
		{"s3", func(b *testing.B) string { return s3test.Fake(b).Use(b) }, []trial{{"cyclic", 4, 24}}},
	} {
		b.Run(backend.name, func(b *testing.B) {
			prefix := backend.start(b)
			for b.Loop() {
				m, within := calibrated(b, prefix), 0.0
				for _, c := range backend.trials {
					a, err := advise.For(b.Context(), c.on(b, m))
					require.NoError(b, err)
					own, plain, best, winner := contest(b, c, prefix, a.Pairs())
					if own <= 1.1*best {
						within++
					}
					winner = maps.Clone(winner)
					delete(winner, "collio_memory_limit")
					fmt.Printf("%-6s %v  best %6.1f ms  advised %.2fx  no hints %.2fx\n\tadvised %v\n\tbest    %v\n",
						backend.name, c, best*1e3, own/best, plain/best, a.Pairs(), winner)
				}
				b.ReportMetric(100*m.Uncertainty, "%-uncertainty")
				b.ReportMetric(within, "within-10%")
				b.ReportMetric(float64(len(backend.trials)), "cases")
			}
		})
	}
}
