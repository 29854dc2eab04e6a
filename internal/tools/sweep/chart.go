package sweep

import (
	"fmt"
	"html"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/collio/collio/internal/base/page"
)

const (
	chartWidth, chartHeight vg.Length = 508, 300
	legendWidth             vg.Length = 116
)

// looks tell the lines of a chart apart, also without colour.
var looks = []struct {
	colour color.RGBA
	shape  draw.GlyphDrawer
}{
	{color.RGBA{0x00, 0x72, 0xb2, 0xff}, draw.CircleGlyph{}},
	{color.RGBA{0xd5, 0x5e, 0x00, 0xff}, draw.BoxGlyph{}},
	{color.RGBA{0x00, 0x9e, 0x73, 0xff}, draw.PyramidGlyph{}},
	{color.RGBA{0xcc, 0x79, 0xa7, 0xff}, draw.RingGlyph{}},
	{color.RGBA{0xe6, 0x9f, 0x00, 0xff}, draw.SquareGlyph{}},
	{color.RGBA{0x56, 0xb4, 0xe9, 0xff}, draw.TriangleGlyph{}},
	{color.RGBA{0x5f, 0x6b, 0x7c, 0xff}, draw.CrossGlyph{}},
	{color.RGBA{0x8c, 0x6d, 0x31, 0xff}, draw.PlusGlyph{}},
}

// chart is a drawn chart, and the name of its file.
type chart struct{ name, svg string }

// cut is a plane through a workload's points: one axis across, a line for each
// value of another, and the rest as they are at some point.
type cut struct {
	across, lines int // lines is -1 if there is no other axis
	through       []int
}

// series is a line of a chart, with its error bars.
type series struct {
	plotter.XYs
	plotter.YErrors
}

func (s *sweep) draw(w *workload, c cut, m metric) (chart, error) {
	across := s.Axes[c.across]
	title := fmt.Sprintf("%s, %s", w.title(), m.name)
	if s.modelled() {
		title += " (modelled)"
	}
	p, legend := newPlot(title, across)
	indices, add := []int{0}, addBars
	if isNumeric(across) {
		add = addLine
	}
	if c.lines >= 0 {
		indices = shownValues(len(s.Axes[c.lines].Values), c.through[c.lines])
		legend.Add(shorten(strings.TrimSuffix(s.Axes[c.lines].title(), " for each pset"), 16))
	}
	for i, index := range indices {
		at, label := slices.Clone(c.through), "median"
		if c.lines >= 0 {
			at[c.lines], label = index, s.Axes[c.lines].Values[index]
		}
		var line series
		for x := range across.Values {
			at[c.across] = x
			if found := w.find(at); found != nil {
				rate := found.rate(m)
				line.XYs = append(line.XYs, plotter.XY{X: float64(x), Y: rate.median})
				line.YErrors = append(line.YErrors, struct{ Low, High float64 }{rate.median - rate.least, rate.most - rate.median})
			}
		}
		if len(line.XYs) == 0 {
			continue
		}
		thumbnails, err := add(p, line, i, len(indices))
		if err != nil {
			return chart{}, err
		}
		legend.Add(shorten(label, 12), thumbnails...)
	}
	if baseline := w.find(nil); baseline != nil {
		level := baseline.rate(m).median
		line := plotter.NewFunction(func(float64) float64 { return level })
		line.Color, line.Dashes, line.Samples = color.Gray{Y: 0x70}, []vg.Length{5, 4}, 2
		p.Add(line)
		legend.Add("defaults", line)
		p.Y.Max = max(p.Y.Max, level)
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(across.Values))-0.5, 0, 1.06*p.Y.Max
	svg, err := render(p, legend, title+" against "+across.title())
	return chart{fmt.Sprintf("%s-%d-%s-%s", w.pattern, w.ranks, across.Key, m.name), svg}, err
}

func isNumeric(a Axis) bool {
	return !slices.ContainsFunc(a.Values, func(v string) bool { return v[0] < '0' || v[0] > '9' || strings.Contains(v, ",") })
}

// shownValues picks as many of n indices as there are looks, the wanted one among them.
func shownValues(n, wanted int) (indices []int) {
	count := min(n, len(looks))
	for i := range count {
		indices = append(indices, i*(n-1)/max(count-1, 1))
	}
	at, _ := slices.BinarySearch(indices, wanted)
	indices[at] = wanted
	return indices
}

func shorten(s string, most int) string {
	if runes := []rune(page.Printable(s)); len(runes) > most {
		return string(runes[:most-1]) + "…"
	}
	return page.Printable(s)
}

func newPlot(title string, across Axis) (*plot.Plot, plot.Legend) {
	p, legend := plot.New(), plot.NewLegend()
	for _, style := range []*text.Style{&p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label, &legend.TextStyle, &p.Title.TextStyle} {
		style.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 12}
	}
	p.Title.Text, p.Title.TextStyle.Font.Size, p.Title.Padding = title, 14, 8
	p.X.Label.Text, p.X.Label.Padding, p.X.Padding = across.title(), 6, 0
	p.Y.Label.Text, p.Y.Label.Padding, p.Y.Padding = "MiB/s", 6, 0
	legend.Top, legend.Left, legend.Padding, legend.ThumbnailWidth = true, true, 4, 18

	var ticks plot.ConstantTicks
	var widest vg.Length
	for i, v := range across.Values {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: shorten(v, 14)})
		widest = max(widest, p.X.Tick.Label.Width(ticks[i].Label))
	}
	const axisWidth = chartWidth - legendWidth - 70
	every := int((widest+8)*vg.Length(len(ticks))/axisWidth) + 1
	for i := range ticks {
		if i%every != 0 {
			ticks[i].Label = ""
		}
	}
	p.X.Tick.Marker, p.Y.Tick.Marker = ticks, plot.TickerFunc(roundTicks)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe4}
	grid.Horizontal.Width = 1
	p.Add(grid)
	return p, legend
}

func roundTicks(_, most float64) (ticks []plot.Tick) {
	step := page.RoundStep(most / 6)
	for i := 0.0; i*step <= most; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: page.Number(i * step)})
	}
	return ticks
}

// addLine adds the i-th series, along an axis that has an order.
func addLine(p *plot.Plot, data series, i, _ int) ([]plot.Thumbnailer, error) {
	line, points, err := plotter.NewLinePoints(data.XYs)
	if err != nil {
		return nil, err
	}
	line.Color, line.Width = looks[i].colour, 1.5
	points.Color, points.Shape, points.Radius = looks[i].colour, looks[i].shape, 3.5
	p.Add(line, points)
	return []plot.Thumbnailer{line, points}, addWhiskers(p, data, looks[i].colour)
}

// addBars adds the i-th of n series, along an axis that has none.
func addBars(p *plot.Plot, data series, i, n int) ([]plot.Thumbnailer, error) {
	width := min(0.76/float64(n), 0.4)
	var rings []plotter.XYer
	for k := range data.XYs {
		top := &data.XYs[k]
		top.X += (float64(i) - float64(n-1)/2) * width
		left, right := top.X-0.45*width, top.X+0.45*width
		rings = append(rings, plotter.XYs{{X: left}, {X: right}, {X: right, Y: top.Y}, {X: left, Y: top.Y}})
	}
	bars, err := plotter.NewPolygon(rings...)
	if err != nil {
		return nil, err
	}
	bars.Color, bars.Width = looks[i].colour, 0
	p.Add(bars)
	return []plot.Thumbnailer{bars}, addWhiskers(p, data, color.Black)
}

func addWhiskers(p *plot.Plot, data series, colour color.Color) error {
	whiskers, err := plotter.NewYErrorBars(data)
	if err == nil {
		whiskers.Color, whiskers.CapWidth = colour, 7
		p.Add(whiskers)
	}
	return err
}

// render returns SVG that serves both inside a page and as a file.
func render(p *plot.Plot, legend plot.Legend, description string) (string, error) {
	canvas := vgsvg.New(chartWidth, chartHeight)
	whole := draw.New(canvas)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	p.Draw(draw.Crop(whole, 4, -legendWidth, 4, -4))
	legend.Draw(draw.Crop(whole, chartWidth-legendWidth+8, 0, 0, -28))
	var b strings.Builder
	if _, err := canvas.WriteTo(&b); err != nil {
		return "", err
	}
	_, svg, _ := strings.Cut(b.String(), "<svg") // drops the XML declaration
	// These fonts have the same widths.
	svg = strings.ReplaceAll(svg, "font-family:Liberation Sans", "font-family:Liberation Sans,Arial,Helvetica,sans-serif")
	return fmt.Sprintf(`<svg role="img" aria-label="%s"%s`, html.EscapeString(description), svg), nil
}
