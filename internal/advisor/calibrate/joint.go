package calibrate

import (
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

func (p *probe) jointPass(ctx context.Context, span time.Duration, longest float64) error {
	part := p.traits.BlockSize
	if part < kib || part > maxFile/2 {
		return fmt.Errorf("%s stores files in parts of %d bytes, and only parts of %d to %d can be measured", p.Name, part, kib, maxFile/2)
	}
	for _, size := range []int64{kib, part / 32, part / 4, part, part + part/8, 2*part - part/8} {
		if err := p.publishOne(ctx, size, size >= part); err != nil {
			return err
		}
		if err := storage.Remove(ctx, p.scratch); err != nil {
			return err
		}
	}
	for width := 1; width <= mostUploads; width *= 2 {
		h, err := p.half(ctx, cell{shape: shape{1, part}, width: width, skip: 1}, 0, int64(width), discard)
		if err != nil {
			return err
		}
		// Past the last width the model takes the backend to be saturated.
		add(p.uploads, width, timings{write: []float64{h.each}})
		if width > 1 && (h.each > 10*longest || h.each > saturated*median(p.uploads[width/2].write)) {
			break
		}
	}

	// A new object for each kind of read would take too long, so one serves for all.
	if err := p.publishOne(ctx, maxFile, true); err != nil {
		return err
	}
	_, err := p.sweep(longest, func(c cell) (t timings, err error) {
		r, err := p.half(ctx, c, span, maxFile/c.bytes(), leave)
		t.read, p.opens, p.closing = []float64{r.each}, append(p.opens, r.open), append(p.closing, r.close)
		if most := part / c.bytes(); most >= max(int64(c.width), min(c.extents, weave)) && err == nil { // all stays in the first part
			var w half
			w, err = p.half(ctx, c, span/4, most, discard)
			t.write = []float64{w.each}
		}
		return t, err
	})
	if err != nil {
		return err
	}
	return storage.Remove(ctx, p.scratch)
}

// publishOne writes an object in one request. A server may be quicker with bytes
// that it has served before, which reread measures.
func (p *probe) publishOne(ctx context.Context, size int64, reread bool) error {
	whole := cell{shape: shape{1, size}, width: 1}
	w, err := p.half(ctx, whole, 0, 1, publish)
	if err != nil {
		return err
	}
	if p.creates = append(p.creates, w.open); size < 2*p.traits.BlockSize { // no part has gone before the close
		add(p.closes, size, timings{closing: []float64{w.close}})
	}
	if !reread {
		return nil
	}
	first, err := p.half(ctx, whole, 0, 1, leave)
	if err != nil {
		return err
	}
	second, err := p.half(ctx, whole, 0, 1, leave)
	if err == nil {
		p.freshness = append(p.freshness, first.each/second.each)
	}
	return err
}

func (p *probe) fitJoint(m *cost.Model, closes []sample) {
	// The reads were of bytes served before, and a program's are mostly not.
	for _, level := range m.Read {
		for i := range level.Transfer {
			level.Transfer[i].Seconds *= max(median(p.freshness), 1)
		}
	}
	part := float64(p.traits.BlockSize)
	m.Publish = fitCurve([]float64{0, part / 4, part, part + part/8}, closes)
	for width := 1; p.uploads[width] != nil; width *= 2 {
		transfer := cost.Curve{{}, {Bytes: part, Seconds: median(p.uploads[width].write)}}
		m.Upload = append(m.Upload, cost.Level{Width: width, Transfer: transfer})
	}
}
