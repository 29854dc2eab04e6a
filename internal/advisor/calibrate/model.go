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
	m.Read = p.fitLevels(func(t *timings) []float64 { return t.read })
	m.Write = p.fitLevels(func(t *timings) []float64 { return t.write })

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

	if paired := p.cells[cell{shape: pairedShape, width: 2, paired: true}]; paired != nil {
		m.SerialHandle = median(paired.read) > 1.5*median(p.cells[cell{shape: pairedShape, width: 2}].read)
	}
	return m
}

// fitLevels fits one direction at each width. A request that was too large to be
// measured at a width is taken to slow down from the width before as much as the
// next smaller request did.
func (p *probe) fitLevels(of func(*timings) []float64) (levels cost.Levels) {
	narrower := map[shape]float64{}
	for _, width := range widths {
		var samples []sample
		for _, family := range families {
			slowdown := 2.0
			for _, s := range family {
				seconds := narrower[s] * slowdown
				if t := p.cells[cell{shape: s, width: width}]; t != nil && len(of(t)) > 0 {
					seconds = median(of(t))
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
