package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
)

// domains draws the file domains of the largest call against the file's blocks.
func (d *detail) domains() page.Block {
	const title = "File domains and blocks"
	owners, call := d.owners(), &d.Largest
	switch {
	case call.Bytes == 0:
		return page.Topic(title, page.Text("No collective call moved data, so there were no file domains."))
	case len(owners) == 0:
		return page.Topic(title, page.Text("The largest collective call moved %s, so little that one rank did all of it, without file domains.", page.Bytes(call.Bytes)))
	}
	var unaligned int
	for _, k := range owners {
		if d.intrusion(k) > 0 {
			unaligned++
		}
	}
	what, verdict := "file domain", "Every edge between them lies on a block boundary."
	if call.Route != trace.TwoPhase {
		what = "range"
	}
	if unaligned > 0 {
		verdict = fmt.Sprintf("Of these, %d began inside a block.", unaligned)
	}
	summary := page.Text("The largest call %s %s in %s, over blocks of %s. %s",
		[]string{"read", "wrote"}[direction(call.Write)], page.Bytes(call.Bytes), page.Count(len(owners), what), page.Bytes(d.block), verdict)

	const maxDomains = 64
	end, cut := call.Whole.Hi, len(owners) > maxDomains
	if cut {
		owners = owners[:maxDomains]
		end = slices.MaxFunc(owners, func(a, b *rank) int { return cmp.Compare(a.largest.Own.Hi, b.largest.Own.Hi) }).largest.Own.Hi
	}
	origin := call.Whole.Lo - call.Whole.Lo%d.block
	blocks := (max(end-origin, 1) + d.block - 1) / d.block
	every := int64(1) // blocks from one line to the next
	for blocks/every > 128 {
		every *= 2
	}
	caption := fmt.Sprintf("Offsets count from byte %s. The fine lines mark every block.", humanize.Comma(origin))
	if every > 1 {
		caption = fmt.Sprintf("Offsets count from byte %s. The fine lines are %s apart.", humanize.Comma(origin), page.Count(every, "block"))
	}
	if call.Route != trace.TwoPhase {
		caption += " There were no aggregators: each rank moved its own part of the range shown."
	}
	if cut {
		caption += fmt.Sprintf(" These are the first %d.", maxDomains)
	}
	return page.Topic(title, summary, page.Figure(d.drawDomains(owners, origin, blocks, every).svg(title), caption,
		page.Key{Label: "the rank's " + what, Colour: blue}, page.Key{Label: "part of its first block that is another rank's", Colour: vermilion}))
}

func (d *detail) drawDomains(owners []*rank, origin, blocks, every int64) *drawing {
	r, block := rowsFor(len(owners), 24), float64(d.block)
	pic := &drawing{width: fullWidth, height: r.bottom() + axisSpace}
	x, zoom := scale{0, float64(blocks) * block, 140, 830}, scale{0, block, 880, 1000}
	for i := int64(0); i <= blocks; i += every {
		pic.line(x.at(float64(i)*block), r.top-4, x.at(float64(i)*block), r.bottom(), gridLine)
	}
	pic.across(x, r.bottom(), r.bottom(), true, page.Bytes)
	pic.label((x.start+x.end)/2, 8, atMiddle, "in the file")
	pic.label((zoom.start+zoom.end)/2, 8, atMiddle, "first block, enlarged")
	for i, k := range owners {
		own, into := k.largest.Own, d.intrusion(k)
		tip := fmt.Sprintf("%s: bytes %s to %s", d.rankName(k), humanize.Comma(own.Lo), humanize.Comma(own.Hi))
		lo, hi := x.at(float64(own.Lo-origin)), x.at(float64(own.Hi-origin))
		r.name(pic, i, x.start, d.rankName(k))
		pic.rect(lo, r.y(i), max(hi-lo, 1), r.bar(), blue, tip)
		start := float64(own.Lo % d.block)
		pic.rect(zoom.start, r.y(i), zoom.end-zoom.start, r.bar(), wash, "")
		pic.rect(zoom.at(start), r.y(i), zoom.at(start+float64(own.Len()))-zoom.at(start), r.bar(), blue, tip)
		if into > 0 {
			tip = fmt.Sprintf("%s begins %s into a block", d.rankName(k), page.Bytes(into))
			width := max(lo-x.at(float64(own.Lo-into-origin)), 1)
			pic.rect(lo-width, r.y(i), width, r.bar(), vermilion, tip)
			pic.rect(zoom.start, r.y(i), max(zoom.at(start)-zoom.start, 1), r.bar(), vermilion, tip)
		}
	}
	return pic
}

func direction(write bool) int {
	if write {
		return trace.Write
	}
	return trace.Read
}

// requestSizes compares what the program asked for with what storage was asked for.
func (d *detail) requestSizes() page.Block {
	const title = "Request sizes before and after aggregation"
	table := page.Table{Head: []string{"", "Pieces", "Mean size", "Bytes", "In"}, Labels: 1}
	var figures []page.Block
	for _, i := range []int{trace.Write, trace.Read} {
		f, name := &d.Flows[i], []string{"Reads", "Writes"}[i]
		runs, asked := f.Asked.Total()
		pieces, sent := f.Sent.Total()
		if runs == 0 && pieces == 0 {
			continue
		}
		table.Add(name+" asked for", humanize.Comma(runs), page.Bytes(ratio(asked, runs)), page.Bytes(asked), page.Count(trace.Sum(f.Collective, f.Independent), "call"))
		table.Add(name+" at storage", humanize.Comma(pieces), page.Bytes(ratio(sent, pieces)), page.Bytes(sent), page.Count(f.Requests, "request"))
		figures = append(figures, page.Figure(drawSizes(f).svg(name+" by size"), name+": the share of the bytes in pieces of each size, up to twice the label.",
			page.Key{Label: "before: the program's runs", Colour: orange}, page.Key{Label: "after: pieces at storage", Colour: blue}))
	}
	if len(figures) == 0 {
		return page.Topic(title, page.Text("No data was moved."))
	}
	figures = append(figures, table.Block()+page.Note("Calls are summed over the ranks. A call's runs all count at their mean length."))
	return page.Topic(title, page.Columns(figures...))
}

func drawSizes(f *trace.Flow) *drawing {
	first, last := trace.SizeClasses, 0
	for i := range trace.SizeClasses {
		if f.Asked[i].Count > 0 || f.Sent[i].Count > 0 {
			first, last = min(first, max(i-1, 0)), i+1
		}
	}
	last = min(last, trace.SizeClasses-1)
	const left, right = 48.0, halfWidth - 24
	pic := &drawing{width: halfWidth, height: 190}
	y, step := scale{0, 100, pic.height - axisSpace, 10}, (right-left)/float64(last-first+1)
	pic.upward(y, left, right, false, func(v float64) string { return fmt.Sprintf("%.0f%%", v) })
	width := min(step*0.42, 36)
	for i := first; i <= last; i++ {
		middle, size := left+(float64(i-first)+0.5)*step, page.Bytes(int64(1)<<i)
		if (i-first)%(int(56/step)+1) == 0 {
			pic.label(middle, y.start+axisSpace/2+1, atMiddle, size)
		}
		for side, s := range []*trace.Sizes{&f.Asked, &f.Sent} {
			if _, total := s.Total(); s[i].Count > 0 {
				height := max(y.start-y.at(100*ratio(s[i].Bytes, total)), 1)
				pic.rect(middle+float64(side-1)*width, y.start-height, width, height, []string{orange, blue}[side],
					fmt.Sprintf("from %s: %s, %s", size, page.Count(s[i].Count, "piece"), page.Bytes(s[i].Bytes)))
			}
		}
	}
	return pic
}
