package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
)

const (
	maxColumns = 128 // in a bar chart
	maxNamed   = 8   // rows in a table beside one
)

// thinned returns at most maxColumns items: from each run of neighbours, the
// greatest. It also returns the length of a run.
func thinned[T any](items []T, compare func(a, b T) int) (kept []T, run int) {
	run = (len(items)-1)/maxColumns + 1
	for neighbours := range slices.Chunk(items, run) {
		kept = append(kept, slices.MaxFunc(neighbours, compare))
	}
	return kept, run
}

func (d *detail) balance() page.Block {
	const title = "Balance over psets"
	f := d.both()
	_, total := f.Sent.Total()
	byBytes := func(a, b pset) int { return cmp.Compare(a.bytes, b.bytes) }
	least, most, mean := slices.MinFunc(d.psets, byBytes), slices.MaxFunc(d.psets, byBytes), ratio(total, len(d.psets))
	if len(d.psets) == 1 {
		return page.Topic(title, page.Text("There is only one pset, in which %s moved %s to or from storage.", page.Count(most.requesters, "rank"), page.Bytes(total)))
	}
	shown, run := thinned(d.psets, byBytes)
	var bars []column
	for _, p := range shown {
		bars = append(bars, column{fmt.Sprint(p.number), fmt.Sprintf("pset %d: %s", p.number, page.Bytes(p.bytes)), blue, float64(p.bytes)})
	}
	caption := "Bytes to and from storage, by pset. The dashed line is the mean."
	if run > 1 {
		caption += fmt.Sprintf(" A bar is the busiest of %d psets.", run)
	}
	table := page.Table{Head: []string{"Pset", "Ranks", "At storage", "Requests", "Bytes", "Longest in storage"}, Labels: 1}
	busiest := slices.SortedStableFunc(slices.Values(d.psets), func(a, b pset) int { return byBytes(b, a) })
	for _, p := range busiest[:min(len(busiest), maxNamed)] {
		table.Add(fmt.Sprint(p.number), humanize.Comma(p.ranks), humanize.Comma(p.requesters), humanize.Comma(p.requests), page.Bytes(p.bytes), page.Time(p.slowest))
	}
	return page.Topic(title,
		page.Text("The busiest of %s moves %s times the mean, and %s more than the least busy.",
			page.Count(len(d.psets), "pset"), page.Number(ratio(most.bytes, mean)), page.Bytes(most.bytes-least.bytes)),
		page.Columns(page.Figure(columns(bars, mean, true, page.Bytes).svg(title), caption), table.Block()))
}

func (d *detail) lateness() page.Block {
	const title = "Stragglers"
	if len(d.all) == 1 {
		return page.Topic(title, page.Text("A single rank waits for nobody."))
	}
	late, median := d.stragglers()
	isLate, waits := map[*rank]bool{}, map[*rank]int64{}
	for _, s := range late {
		isLate[s.rank] = true
	}
	for _, k := range d.all {
		waits[k] = d.wait(k)
	}
	later := func(a, b *rank) int { return cmp.Compare(waits[b], waits[a]) }
	shown, run := thinned(d.all, later)
	var bars []column
	for _, k := range shown {
		bar := column{fmt.Sprint(k.number), fmt.Sprintf("rank %d waited %s", k.number, page.Time(waits[k])), silver, float64(waits[k])}
		if isLate[k] { // its own bar is too short to see
			bar.colour, bar.value = vermilion, float64(median-waits[k])
			bar.tip = fmt.Sprintf("rank %d was %s late", k.number, page.Time(bar.value))
		}
		bars = append(bars, bar)
	}
	caption := "Time at check-in, by rank. The dashed line is the median wait: a rank that arrives late waits less."
	if run > 1 {
		caption += fmt.Sprintf(" A bar is the latest of %d ranks.", run)
	}
	table := page.Table{Head: []string{"Latest ranks", "Host", "Waited", "Later than the median", "In storage"}, Labels: 2}
	latest := slices.SortedStableFunc(slices.Values(d.all), func(a, b *rank) int { return later(b, a) })
	for _, k := range latest[:min(len(latest)/2, maxNamed)] {
		table.Add(fmt.Sprint(k.number), k.host.Value(), page.Time(waits[k]), page.Time(median-waits[k]), page.Time(k.time[trace.Storage]))
	}
	verdict := page.Text("No rank holds the others up for a tenth of their time in Collio.")
	legend := []page.Key{{Label: "waited", Colour: silver}}
	if len(late) > 0 {
		verdict = page.Text("%s held the others up. The latest is rank %d, by %s in all.", page.Count(len(late), "rank"), late[0].number, page.Time(late[0].late))
		legend = append(legend, page.Key{Label: "was late by", Colour: vermilion})
	}
	return page.Topic(title, verdict, page.Columns(page.Figure(columns(bars, float64(median), false, page.Time).svg(title), caption, legend...), table.Block()))
}
