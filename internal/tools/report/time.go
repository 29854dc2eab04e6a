package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
)

var phases = [trace.Phases]struct{ name, colour, meaning string }{
	trace.Open:        {"open", slate, "opening the file"},
	trace.CheckIn:     {"check-in", orange, "waiting for the other ranks to arrive"},
	trace.Exchange:    {"exchange", green, "packing, copying and sending data"},
	trace.Storage:     {"storage", blue, "a request of this rank's is with the storage"},
	trace.Finish:      {"finish", silver, "waiting for other ranks to finish a transfer"},
	trace.Independent: {"independent", sky, "packing, sieving and locking in independent calls"},
	trace.Sync:        {"sync", vermilion, "waiting for stable storage"},
	trace.Control:     {"control", pink, "views, hints, sizes and closing"},
}

func (d *detail) phaseLegend() (keys []page.Key) {
	for p, t := range d.Time {
		if t > 0 {
			keys = append(keys, page.Key{Label: phases[p].name, Colour: phases[p].colour})
		}
	}
	return keys
}

func (d *detail) timeByPhase() page.Block {
	type group struct {
		name  string
		ranks []*rank
	}
	groups := []group{{"all " + page.Count(len(d.all), "rank"), d.all}}
	if others := slices.DeleteFunc(slices.Clone(d.all), func(k *rank) bool { return k.requests > 0 }); len(others) > 0 && len(d.requesters) > 0 {
		groups = append(groups, group{fmt.Sprint(len(d.requesters), " at storage"), d.requesters}, group{page.Count(len(others), "other"), others})
	}
	r := rows{n: len(groups), top: 4, height: 32}
	pic, x := &drawing{width: fullWidth, height: r.bottom() + axisSpace}, scale{start: 140, end: fullWidth - 40}
	for _, g := range groups {
		_, total := meanTime(g.ranks)
		x.hi = max(x.hi, total)
	}
	pic.across(x, 0, r.bottom(), false, page.Time)
	for i, g := range groups {
		r.name(pic, i, x.start, g.name)
		time, total := meanTime(g.ranks)
		var at float64
		for p, t := range time {
			if t > 0 {
				pic.rect(x.at(at), r.y(i), x.at(at+t)-x.at(at), r.bar(), phases[p].colour, fmt.Sprintf("%s: %s (%s)", phases[p].name, page.Time(t), page.Percent(t, total)))
				at += t
			}
		}
	}

	table := page.Table{Head: []string{"Phase", "Meaning", "Share", "Mean rank", "Least", "Most", "On rank"}, Labels: 2}
	time, total := meanTime(d.all)
	for p, t := range time {
		if t > 0 {
			least, most := slices.MinFunc(d.all, byTime(trace.Phase(p))), slices.MaxFunc(d.all, byTime(trace.Phase(p)))
			table.Add(phases[p].name, phases[p].meaning, page.Percent(t, total), page.Time(t), page.Time(least.time[p]), page.Time(most.time[p]), fmt.Sprint(most.number))
		}
	}
	caption := "The mean time that a rank spends inside Collio."
	if f := d.both(); d.Estimated > 0 {
		caption += fmt.Sprintf(" The calls were so frequent that %s of them were counted but not timed; their time is estimated from the rest.",
			page.Percent(d.Estimated, trace.Sum(f.Collective, f.Independent)))
	}
	return page.Topic("Time by phase", page.Figure(pic.svg("Time by phase"), caption, d.phaseLegend()...), table.Block())
}

func (d *detail) timelines() page.Block {
	const title = "Timeline of each aggregator"
	if len(d.drawn) == 0 {
		return page.Topic(title, page.Text("No rank made a request to storage."))
	}
	caption := "A row for each rank that reached storage, from the first open to the last close. White is time outside Collio. " +
		"Where phases alternate too fast to draw, they share the height of the row."
	if d.Estimated > 0 {
		caption += " A stall in a call that was not timed is white too."
	}
	if len(d.drawn) < len(d.requesters) {
		caption += fmt.Sprintf(" These are the busiest %d of %d.", len(d.drawn), len(d.requesters))
	}
	blocks := []page.Block{page.Figure(d.timeline(0, float64(d.elapsed)).svg(title), caption, d.phaseLegend()...)}
	if from, to := d.longestTransfer(); to > from && 8*(to-from) < float64(d.elapsed) && d.Estimated == 0 {
		margin := (to - from) / 8
		blocks = append(blocks, page.Figure(d.timeline(from-margin, to+margin).svg("The longest transfer"),
			fmt.Sprintf("The longest transfer, enlarged. Its times count from %s.", page.Time(from-margin))))
	}
	return page.Topic(title, blocks...)
}

func (d *detail) longestTransfer() (from, to float64) {
	var longest int64
	for _, k := range d.drawn {
		for _, s := range k.timeline.Spans[trace.Exchange] {
			if s.Busy > longest {
				longest, from, to = s.Busy, float64(k.opened+s.Start), float64(k.opened+s.End)
			}
		}
	}
	return from, to
}

// timeline draws the time [from, to).
func (d *detail) timeline(from, to float64) *drawing {
	const left, width = 140.0, 860
	r := rowsFor(len(d.drawn), 8)
	pic := &drawing{width: fullWidth, height: r.bottom() + axisSpace}
	pic.across(scale{0, to - from, left, left + width}, 0, r.bottom(), false, page.Time)
	slots := width
	if len(d.drawn) > 64 { // keeps the page small
		slots /= 4
	}
	for i, k := range d.drawn {
		r.name(pic, i, left, d.rankName(k))
		fmt.Fprintf(&pic.b, `<g class="row" transform="translate(%.0f %.0f) scale(%d -1)"><title>%s: %s in storage, %s in %s</title>`,
			left, r.y(i)+r.bar(), width/slots, d.rankName(k), page.Time(k.time[trace.Storage]), page.Bytes(k.bytes), page.Count(k.requests, "request"))
		pic.stack(occupancy(k.timeline, from-float64(k.opened), to-float64(k.opened), slots), r.bar())
		pic.b.WriteString("</g>\n")
	}
	return pic
}

func (d *detail) rankName(k *rank) string {
	if len(d.psets) > 1 && d.size <= 10_000 {
		return fmt.Sprintf("pset %d, rank %d", k.pset, k.number)
	}
	return fmt.Sprint("rank ", k.number)
}

// occupancy cuts [from, to) into slots, and returns the share of each that goes
// to each phase. Time in storage is taken out of the other phases.
func occupancy(t *trace.Timeline, from, to float64, slots int) [][trace.Phases]float64 {
	shares, x := make([][trace.Phases]float64, slots), scale{from, to, 0, float64(slots)}
	for p, spans := range t.Spans {
		for _, s := range spans {
			lo, hi := x.at(float64(s.Start)), x.at(float64(s.End))
			for i := math.Floor(lo); i < hi; i++ {
				shares[int(i)][p] += (min(hi, i+1) - max(lo, i)) * ratio(s.Busy, s.End-s.Start)
			}
		}
	}
	for i := range shares {
		slot := &shares[i]
		storage, inCalls := min(slot[trace.Storage], 1), 0.0
		slot[trace.Storage] = 0
		for _, share := range slot {
			inCalls += share
		}
		for p := range slot {
			slot[p] *= ratio(max(min(inCalls, 1)-storage, 0), inCalls)
		}
		slot[trace.Storage] = storage
	}
	return shares
}

// stack draws the slots as stacked areas, with storage at the bottom. Each phase
// is one outline from the baseline, painted over the ones that lie above it.
func (d *drawing) stack(shares [][trace.Phases]float64, height float64) {
	order := []trace.Phase{trace.Open, trace.Control, trace.Sync, trace.CheckIn, trace.Finish, trace.Independent, trace.Exchange, trace.Storage}
	for n, p := range order {
		var outline strings.Builder
		level := 0.0
		for i, slot := range shares {
			var top float64
			if slot[p] > 1e-6 {
				for _, below := range order[n:] {
					top += slot[below]
				}
				top = max(math.Round(top*height), 1)
			}
			if top != level {
				level = top
				fmt.Fprintf(&outline, "H%dV%.0f", i, level)
			}
		}
		if outline.Len() > 0 {
			fmt.Fprintf(&d.b, `<path d="M0 0%sH%dV0Z" fill="%s"/>`, outline.String(), len(shares), phases[p].colour)
		}
	}
}
