package advise

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/hints"
)

// Shares of the time: the least that one change has to save, and that for which no
// hint is kept.
const worthwhile, negligible = 0.02, 0.005

// convincing returns the least share of the time that all changes together have to
// save. A search finds the model's errors as readily as real gains, so it grows with
// the uncertainty. It stays below that, since two choices share much of their error.
func convincing(m *cost.Model) float64 { return max(0.05, 0.75*m.Uncertainty) }

// route is who moves a collective call's data.
type route int

const (
	planned    route = iota // the planner chooses, the number of aggregators too
	counted                 // the planner chooses, with a given number of aggregators
	aggregated              // always aggregators
	routes
)

// choice is a point in the space that is searched.
type choice struct {
	route     route
	streams   int   // ranks that move data at once
	stage     int64 // 0: the driver's
	sieve     int64
	readAlone bool
	noRewrite bool
}

// searcher looks for the hints under which a case is predicted to be fastest.
type searcher struct {
	predict.Case
	priced map[string]predict.Cost
}

func (s *searcher) price(ctx context.Context, given map[string]string) (predict.Cost, error) {
	key := fmt.Sprint(given) // sorted by key
	if price, ok := s.priced[key]; ok {
		return price, nil
	}
	c := s.Case
	c.Hints = given
	price, err := c.Price(ctx, predict.Default)
	s.priced[key] = price
	return price, err
}

func (s *searcher) hintsOf(c choice) map[string]string {
	given := map[string]string{
		"collio_read_gap": strconv.FormatInt(s.Model.ReadGap(), 10), "collio_write_gap": strconv.FormatInt(s.Model.WriteGap(), 10),
	}
	set := func(when bool, key, value string) {
		if when {
			given[key] = value
		}
	}
	stage := max(s.Model.Traits.StageSize, 1)
	if c.stage > 0 {
		stage = min(c.stage, s.Ranks.LargestStage(c.streams))
	}
	limit, needed := s.Ranks.Memory(c.streams, stage)
	set(c.stage > 0, "cb_buffer_size", hints.FormatSize(stage))
	set(needed, "collio_memory_limit", hints.FormatSize(min(limit, cost.MostMemory)))
	set(c.route != planned, "cb_nodes", strconv.Itoa(c.streams))
	set(c.route == aggregated, "romio_cb_write", "enable")
	set(c.route == aggregated, "romio_cb_read", "enable")
	set(c.readAlone, "romio_cb_read", "disable")
	set(c.noRewrite, "romio_ds_write", "disable")
	set(c.sieve > 0, "ind_rd_buffer_size", hints.FormatSize(c.sieve))
	set(c.sieve > 0, "ind_wr_buffer_size", hints.FormatSize(c.sieve))
	return given
}

// axes returns the ways to vary a choice, each with its cheapest values first.
func (s *searcher) axes() []func(choice) []choice {
	sizes := []int64{0}
	// On a cache a buffer has to fit the processor's, which the driver knows and the model does not.
	for size := int64(cost.LeastStage); size <= cost.MostStage/2 && !s.Model.Traits.Cached; size *= 2 {
		if sizes = append(sizes, size); size >= s.Bytes() {
			break
		}
	}
	var counts []int
	for n := 1; n < min(s.Ranks.Count, mostStreams); n *= 2 {
		counts = append(counts, n)
	}
	counts = append(counts, min(s.Ranks.Count, mostStreams))

	sieving := []func(choice) []choice{
		vary([]bool{false, true}, func(c *choice, v bool) { c.noRewrite = v }),
		vary(sizes, func(c *choice, v int64) { c.sieve = v }),
	}
	if s.Independent {
		return sieving
	}
	return append([]func(choice) []choice{
		vary(sizes, func(c *choice, v int64) { c.stage = v }),
		vary(counts, func(c *choice, v int) { c.streams = v }),
		vary([]bool{false, true}, func(c *choice, v bool) { c.readAlone = v }),
	}, sieving...)
}

// mostStreams bounds the aggregators that are advised. Calibration shows what
// 16 requests at once can do, and the model credits more with nothing.
const mostStreams = 16

func vary[T any](values []T, set func(*choice, T)) func(choice) []choice {
	return func(c choice) (all []choice) {
		for _, v := range values {
			set(&c, v)
			all = append(all, c)
		}
		return all
	}
}

// descend improves a choice along one axis at a time, until none helps.
func (s *searcher) descend(ctx context.Context, at choice) (map[string]string, float64, error) {
	price, err := s.price(ctx, s.hintsOf(at))
	least := price.Seconds()
	for moved := true; moved && err == nil; {
		moved = false
		for _, axis := range s.axes() {
			for _, c := range axis(at) {
				if price, err = s.price(ctx, s.hintsOf(c)); err != nil {
					return nil, 0, err
				}
				if price.Seconds() < least*(1-worthwhile) {
					at, least, moved = c, price.Seconds(), true
				}
			}
		}
	}
	return s.hintsOf(at), least, err
}

// search returns the best hints that it finds, without any that gain nothing.
func (s *searcher) search(ctx context.Context) (map[string]string, error) {
	best := map[string]string{}
	price, err := s.price(ctx, best)
	if err != nil {
		return nil, err
	}
	plain, least := price.Seconds(), price.Seconds()
	for r := range routes {
		if r != planned && (s.Independent || s.Ranks.Count == 1) {
			break
		}
		found, seconds, err := s.descend(ctx, choice{route: r, streams: min(s.Ranks.Count, mostStreams)})
		if err != nil {
			return nil, err
		}
		if seconds < min(least*(1-worthwhile), plain*(1-convincing(s.Model))) {
			best, least = found, seconds
		}
	}
	for _, key := range slices.Sorted(maps.Keys(best)) {
		if price, err = s.price(ctx, without(best, key)); err != nil {
			return nil, err
		}
		if price.Seconds() <= least*(1+negligible) {
			delete(best, key)
		}
	}
	return best, nil
}

func without(given map[string]string, key string) map[string]string {
	rest := maps.Clone(given)
	delete(rest, key)
	return rest
}
