package report

import (
	"fmt"
	"html"
	"math"
	"strings"

	"github.com/collio/collio/internal/base/page"
)

// Colours that stay apart for readers with colour blindness.
const (
	blue      = "#0072b2"
	sky       = "#56b4e9"
	green     = "#009e73"
	orange    = "#e69f00"
	vermilion = "#d55e00"
	pink      = "#cc79a7"
	slate     = "#5f6b7c"
	silver    = "#c5ccd6"
	gridLine  = "#e3e7ed"
	wash      = "#f4f6f9"
)

// Sizes, in pixels of a page at its full width.
const (
	fullWidth = 1040.0
	halfWidth = 508.0
	lineSpace = 15.0 // between the baselines of labels
	axisSpace = 24.0
)

// drawing is an SVG picture in the making. All text passes through escape.
type drawing struct {
	b             strings.Builder
	width, height float64
}

func escape(s string) string { return html.EscapeString(page.Printable(s)) }

func (d *drawing) rect(x, y, w, h float64, colour, tip string) {
	fmt.Fprintf(&d.b, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s">`, x, y, max(w, 0), max(h, 0), colour)
	if tip != "" {
		fmt.Fprintf(&d.b, "<title>%s</title>", escape(tip))
	}
	d.b.WriteString("</rect>\n")
}

func (d *drawing) line(x1, y1, x2, y2 float64, colour string) {
	fmt.Fprintf(&d.b, `<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`+"\n", x1, y1, x2, y2, colour)
}

// Which part of a label lies at its position.
const (
	atStart  = "start"
	atMiddle = "middle"
	atEnd    = "end"
)

// label writes text whose middle is at the height y.
func (d *drawing) label(x, y float64, anchor, text string) {
	fmt.Fprintf(&d.b, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y+4, anchor, escape(text))
}

// svg returns the picture, with a description for those who cannot see it.
func (d *drawing) svg(description string) string {
	class := "drawing"
	if d.width > halfWidth {
		class += " wide"
	}
	return fmt.Sprintf(`<svg class="%s" viewBox="0 0 %.0f %.0f" role="img" aria-label="%s">`+"\n%s</svg>",
		class, d.width, d.height, escape(description), d.b.String())
}

// scale maps the values from lo to hi onto the pixels from start to end.
type scale struct{ lo, hi, start, end float64 }

func (s scale) at(v float64) float64 {
	return s.start + min(max(ratio(v-s.lo, s.hi-s.lo), 0), 1)*(s.end-s.start)
}

// ticks returns at most most+1 round values. Sizes are round in powers of two.
func (s scale) ticks(most int, binary bool) (values []float64) {
	least := max((s.hi-s.lo)/float64(most), 1)
	step := math.Exp2(math.Ceil(math.Log2(least)))
	if !binary {
		step = page.RoundStep(least)
	}
	for i := range most + 1 {
		if v := (math.Ceil(s.lo/step) + float64(i)) * step; v <= s.hi {
			values = append(values, v)
		}
	}
	return values
}

// across draws the grid and the labels of a horizontal axis that lies at bottom.
func (d *drawing) across(s scale, top, bottom float64, binary bool, format func(float64) string) {
	for _, v := range s.ticks(int(math.Abs(s.end-s.start)/100), binary) {
		d.line(s.at(v), top, s.at(v), bottom+4, gridLine)
		d.label(s.at(v), bottom+axisSpace/2+1, atMiddle, format(v))
	}
}

// upward is across for a vertical axis on the left.
func (d *drawing) upward(s scale, left, right float64, binary bool, format func(float64) string) {
	for _, v := range s.ticks(5, binary) {
		d.line(left, s.at(v), right, s.at(v), gridLine)
		d.label(left-6, s.at(v), atEnd, format(v))
	}
}

// rows lays out a chart with a row for each of n things.
type rows struct {
	n      int
	top    float64
	height float64 // of one
}

func rowsFor(n int, top float64) rows {
	return rows{n, top, math.Floor(min(max(ratio(520, n), 4), 24))}
}

func (r rows) y(i int) float64 { return r.top + float64(i)*r.height }

func (r rows) bottom() float64 { return r.y(r.n) }

// bar returns the thickness of a row's content.
func (r rows) bar() float64 { return r.height - math.Ceil(r.height/8) }

// name labels row i, if there is room between the labels.
func (r rows) name(d *drawing, i int, right float64, text string) {
	if i%int(math.Ceil(lineSpace/r.height)) == 0 {
		d.label(right-8, r.y(i)+r.bar()/2, atEnd, text)
	}
}

// column is a bar of a bar chart.
type column struct {
	label, tip, colour string
	value              float64
}

// columns draws a bar chart, with a dashed line at the level mark.
func columns(bars []column, mark float64, binary bool, format func(float64) string) *drawing {
	const left, top, labelSpace = 72.0, 10.0, 56.0
	d := &drawing{width: halfWidth, height: 190}
	y := scale{start: d.height - axisSpace, end: top}
	for _, b := range bars {
		y.hi = max(y.hi, b.value)
	}
	right := d.width - 20
	d.upward(y, left, right, binary, format)
	step := ratio(right-left, len(bars))
	width := min(step*0.8, 64)
	for i, b := range bars {
		middle := left + (float64(i)+0.5)*step
		height := math.Ceil(y.start - y.at(b.value))
		d.rect(middle-width/2, y.start-height, width, height, b.colour, b.tip)
		if i%int(math.Ceil(labelSpace/step)) == 0 {
			d.label(middle, y.start+axisSpace/2+1, atMiddle, b.label)
		}
	}
	fmt.Fprintf(&d.b, `<path d="M%.1f %.1fH%.1f" stroke="#1c2430" stroke-dasharray="5 4"/>`+"\n", left, y.at(mark), right)
	return d
}
