package calibrate

import (
	"maps"
	"slices"

	"github.com/collio/collio/internal/advisor/cost"
)

// fit makes a model of the timings.
func (p *probe) fit() *cost.Model {
	m := &cost.Model{Create: median(p.creates), Open: median(p.opens), Close: median(p.closing), Traits: p.traits, IONodes: p.nodes}
	// The first look and the first create stand beside an ordinary open and create.
	m.Connect = max(p.connect-m.Create-m.Open, 0)
	m.Read = p.fitLevels(func(_ cell, t *timings) []float64 { return t.read })

	var closes, syncs []sample
	for _, s := range families[0] {
		for _, c := range p.cellsOf(s) {
			if t := p.cells[c]; t != nil && len(t.closing) > 0 {
				closes = append(closes, sample{1, median(t.bytes), median(t.closing)})
			}
		}
	}
	for _, size := range slices.Sorted(maps.Keys(p.closes)) {
		t := p.closes[size]
		if closes = append(closes, sample{1, float64(size), median(t.closing)}); len(t.syncing) > 0 {
			syncs = append(syncs, sample{1, float64(size), median(t.syncing)})
		}
	}
	if p.traits.Joint {
		p.fitJoint(m, closes)
	} else {
		m.Publish, m.Sync = fitCurve(usable(publishKnots, closes), closes), fitCurve(usable(publishKnots, syncs), syncs)
	}
	m.Takeover = median(p.takeovers)
	// A backend may do a write's work sooner or later. What a close took beyond
	// the curve is its writes' cost too, or the fit would lose it.
	m.Write = p.fitLevels(func(c cell, t *timings) []float64 {
		times := slices.Clone(t.write)
		for i, closing := range t.closing {
			share := float64(int64(c.width)*c.bytes()) / t.bytes[i]
			times[i] = max(times[i]+share*(closing-m.Publish.At(t.bytes[i])), times[i]/2)
			if m.Takeover > 0 { // which a rehearsal charges where it happens
				alone := median(p.cells[cell{shape: c.shape, width: 1}].write)
				times[i] = max(times[i]-m.Takeover*c.takeovers(p.traits.BlockSize), min(times[i], alone))
			}
		}
		return times
	})

	for _, s := range families[0] { // the largest decides
		if paired := p.cells[cell{shape: s, width: 2, paired: true}]; paired != nil {
			m.SerialHandle = median(paired.read) > 1.4*median(p.cells[cell{shape: s, width: 2}].read)
		}
	}
	return m
}

// fitLevels fits one direction at each width. A request that was too large to be
// measured at a width is taken to slow down from the width before as much as the
// next smaller request did.
func (p *probe) fitLevels(of func(cell, *timings) []float64) (levels cost.Levels) {
	narrower := map[shape]float64{}
	for _, width := range widths {
		var samples []sample
		for _, family := range families {
			slowdown := 2.0
			for _, s := range family {
				seconds := narrower[s] * slowdown
				if c := (cell{shape: s, width: width}); p.cells[c] != nil && len(of(c, p.cells[c])) > 0 {
					seconds = median(of(c, p.cells[c]))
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
