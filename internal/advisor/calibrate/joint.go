package calibrate

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/storage"
)

// This file is for backends such as S3, whose files are joint. There most writes
// only keep their bytes, and the cost comes with whole parts and with the close,
// so the three are measured apart.

// mostUploads bounds the parts that are uploaded at once.
const mostUploads = 8

// saturated is the slowdown, at twice the width, from which more width gains nothing.
const saturated = 1.7

// jointPass is kept short, since the times of large requests scatter widely and
// only many passes tell what is typical.
func (p *probe) jointPass(ctx context.Context, span time.Duration, longest float64) error {
	part := p.traits.BlockSize
	if part < 32*kib || part > maxFile/2 {
		return fmt.Errorf("%s stores files in parts of %d bytes, and only parts of %d to %d can be measured", p.Name, part, 32*kib, maxFile/2)
	}
	if err := p.timeUploads(ctx, longest); err != nil {
		return err
	}
	// Keeping bytes is the client's own work, which varies little.
	const passesOfKeeping = 3
	if p.passes < passesOfKeeping {
		if _, err := p.sweep(families, longest, func(c cell) (t timings, err error) {
			if most := part / c.bytes(); most >= max(int64(c.width), min(c.extents, weave)) { // all stays in the first part
				var w half
				w, err = p.half(ctx, c, span/8, most, discard)
				t.write = []float64{w.each}
			}
			return t, err
		}); err != nil {
			return err
		}
	}

	largest := 2*part - part/8 // no part of it goes before the close
	for _, size := range []int64{kib, part / 32, part / 4, part - part/8, part + part/8, largest} {
		w, err := p.half(ctx, cell{shape: shape{1, size}, width: 1}, 0, 1, publish)
		if err != nil {
			return err
		}
		p.creates = append(p.creates, w.open)
		add(p.closes, size, timings{closing: []float64{w.close}})
		if size == largest {
			err = p.timeRanges(ctx, size, span/2, longest)
		}
		if err = cmp.Or(err, storage.Remove(ctx, p.scratch)); err != nil {
			return err
		}
	}
	return nil
}

func (p *probe) timeUploads(ctx context.Context, longest float64) error {
	var narrower float64
	for width := 1; width <= mostUploads; width *= 2 {
		h, err := p.half(ctx, cell{shape: shape{1, p.traits.BlockSize}, width: width, skip: 1}, 0, int64(width), discard)
		if err != nil {
			return err
		}
		add(p.uploads, width, timings{write: []float64{h.each}})
		// Past the last width the model takes the backend to be saturated.
		typical := settled(p.uploads[width].write)
		if width > 1 && (typical > 10*longest || typical > saturated*narrower) {
			break
		}
		narrower = typical
	}
	return nil
}

// rangeFamilies are the reads of a joint file. A list is only several of them.
func (p *probe) rangeFamilies() [][]shape {
	part := p.traits.BlockSize
	return [][]shape{{{1, kib}, {1, part / 16}, {1, part / 4}, {1, part}}}
}

// timeRanges reads from an object of a size, at places so far apart that the driver
// reads nothing ahead. A rehearsal works out what it would.
func (p *probe) timeRanges(ctx context.Context, size int64, span time.Duration, longest float64) error {
	_, err := p.sweep(p.rangeFamilies(), longest, func(c cell) (timings, error) {
		c.pitch = c.size + 2*p.traits.ReadGap
		c.places = (size-c.size)/c.pitch + 1
		r, err := p.half(ctx, c, span, maxFile/c.size, leave)
		p.opens, p.closing = append(p.opens, r.open), append(p.closing, r.close)
		return timings{read: []float64{r.each}}, err
	})
	return err
}

func (p *probe) fitJoint(m *cost.Model, closes []sample) {
	m.Read = p.fitLevels(p.rangeFamilies(), reads)
	for i := range m.Read { // every extent is a request of its own
		l := &m.Read[i]
		l.Call, l.Seek = 0, l.Call+l.Seek
	}
	part := float64(p.traits.BlockSize)
	m.Publish = fitCurve([]float64{0, part / 4, part, part + part/8}, closes)
	// A width that few passes reached cannot be compared with the others.
	for width := 1; p.uploads[width] != nil && 2*len(p.uploads[width].write) > p.passes; width *= 2 {
		transfer := cost.Curve{{}, {Bytes: part, Seconds: settled(p.uploads[width].write)}}
		m.Upload = append(m.Upload, cost.Level{Width: width, Transfer: transfer})
	}
}
