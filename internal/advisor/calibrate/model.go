package calibrate

import (
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/collio/collio/internal/advisor/cost"
)

// fit makes a model of the timings.
func (p *probe) fit() *cost.Model {
	m := &cost.Model{Create: settled(p.creates), Open: settled(p.opens), Close: settled(p.closing), Traits: p.traits, IONodes: p.nodes}
	// The first look and the first create stand beside an ordinary open and create.
	m.Connect = max(p.connect-m.Create-m.Open, 0)
	m.Uncertainty = p.uncertainty()

	var closes, syncs []sample
	for _, s := range families[0] {
		for _, c := range p.cellsOf(s) {
			if t := p.cells[c]; t != nil && len(t.closing) > 0 {
				closes = append(closes, sample{1, settled(t.bytes), settled(t.closing)})
			}
		}
	}
	for _, size := range slices.Sorted(maps.Keys(p.closes)) {
		t := p.closes[size]
		if closes = append(closes, sample{1, float64(size), settled(t.closing)}); len(t.syncing) > 0 {
			syncs = append(syncs, sample{1, float64(size), settled(t.syncing)})
		}
	}
	if p.traits.Joint {
		p.fitJoint(m, closes)
	} else {
		m.Read = p.fitLevels(families, reads)
		m.Publish, m.Sync = fitCurve(usable(publishKnots, closes), closes), fitCurve(usable(publishKnots, syncs), syncs)
	}
	m.Takeover = settled(p.takeovers)
	// A backend may do a write's work sooner or later. What a close took beyond
	// the curve is its writes' cost too, or the fit would lose it.
	m.Write = p.fitLevels(families, func(c cell, t *timings) []float64 {
		times := slices.Clone(t.write)
		for i, closing := range t.closing {
			share := float64(int64(c.width)*c.bytes()) / t.bytes[i]
			times[i] = max(times[i]+share*(closing-m.Publish.At(t.bytes[i])), times[i]/2)
			if m.Takeover > 0 { // which a rehearsal charges where it happens
				alone := settled(p.cells[cell{shape: c.shape, width: 1}].write)
				times[i] = max(times[i]-m.Takeover*c.takeovers(p.traits.BlockSize), min(times[i], alone))
			}
		}
		return times
	})

	for _, s := range families[0] { // the largest decides
		if paired := p.cells[cell{shape: s, width: 2, paired: true}]; paired != nil {
			m.SerialHandle = settled(paired.read) > 1.4*settled(p.cells[cell{shape: s, width: 2}].read)
		}
	}
	return m
}

func reads(_ cell, t *timings) []float64 { return t.read }

// uncertainty returns the relative standard error of a typical cell's time.
func (p *probe) uncertainty() float64 {
	var all []float64
	for _, t := range p.cells {
		for _, times := range [][]float64{t.write, t.read} {
			if times = warm(times); len(times) > 1 && slices.Min(times) > 0 {
				logs := make([]float64, len(times))
				for i, seconds := range times {
					logs[i] = math.Log(seconds)
				}
				all = append(all, stat.StdErr(stat.StdDev(logs, nil), float64(len(logs))))
			}
		}
	}
	if len(all) == 0 { // one pass says nothing of it
		return cost.MostUncertainty
	}
	return min(median(all), cost.MostUncertainty)
}

// fitLevels fits one direction at each width. A request that was too large to be
// measured at a width is taken to slow down from the width before as much as the
// next smaller request did.
func (p *probe) fitLevels(families [][]shape, of func(cell, *timings) []float64) (levels cost.Levels) {
	narrower := map[shape]float64{}
	for _, width := range widths {
		var samples []sample
		for _, family := range families {
			slowdown := 2.0
			for _, s := range family {
				seconds := narrower[s] * slowdown
				if c := (cell{shape: s, width: width}); p.cells[c] != nil && len(of(c, p.cells[c])) > 0 {
					seconds = settled(of(c, p.cells[c]))
					slowdown = min(max(seconds/max(narrower[s], 1e-12), 1), 2)
				}
				if narrower[s] = seconds; seconds > 0 {
					samples = append(samples, sample{float64(s.extents), float64(s.bytes()), seconds})
				}
			}
		}
		levels = append(levels, fitLevel(width, samples))
	}
	return levels
}
