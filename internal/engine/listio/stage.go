package listio

import (
	"context"

	"github.com/collio/collio/internal/layout/chunk"
)

// Stage is an image of one window of the file, with a record of which of its
// bytes matter. Offsets in Image and Cover count from Origin.
type Stage struct {
	Origin int64
	Image  []byte
	Cover  *chunk.Cover
	w      *Workspace
}

// Stage returns a stage for [lo, hi) with nothing marked. It uses the
// workspace's buffer and IOD. grain divides lo, hi and every edge to be marked.
func (w *Workspace) Stage(lo, hi, grain int64) Stage {
	return w.StageOver(w.Buffer(hi-lo), lo, grain)
}

// StageOver is Stage with an image that lies elsewhere.
func (w *Workspace) StageOver(image []byte, origin, grain int64) Stage {
	w.cover.Reset(int64(len(image)), grain)
	return Stage{Origin: origin, Image: image, Cover: &w.cover, w: w}
}

// Mark records that the bytes of span, which lie in the stage, matter.
func (s *Stage) Mark(span chunk.Span) { s.Cover.Mark(span.Shift(-s.Origin)) }

// Flush writes the marked bytes of s. The others keep what the file holds.
func (t *Target) Flush(ctx context.Context, s *Stage) error {
	lo, hi := s.Cover.Bounds()
	if lo == hi {
		return nil
	}
	bytes := s.Cover.Count()
	if bytes == hi-lo {
		return t.WriteList(ctx, s.w.single(s.Image[lo:hi], s.Origin+lo))
	}
	if runs := s.Cover.Runs(); t.Write.Pays(runs, bytes, hi-lo) {
		s.w.patch = patch{stage: *s, image: grow(&s.w.spare, hi-lo), origin: s.Origin + lo}
		if done, err := t.apply(ctx, s.w, runs); done || err != nil {
			return err
		}
	}
	for lo < hi {
		lo = s.list(lo, 0)
		if err := t.WriteList(ctx, s.w.iod); err != nil {
			return err
		}
	}
	return nil
}

// Fetch reads the marked bytes of s. If the file ends before one of them, it
// returns an offset below which all were read and from which none were.
func (t *Target) Fetch(ctx context.Context, s *Stage) (end int64, short bool, err error) {
	lo, hi := s.Cover.Bounds()
	whole := t.Read.Pays(s.Cover.Runs(), s.Cover.Count(), hi-lo)
	for lo < hi {
		if whole {
			s.w.single(s.Image[lo:hi], s.Origin+lo)
			lo = hi
		} else {
			lo = s.list(lo, t.Read.Gap)
		}
		ior, err := t.ReadList(ctx, s.w.iod)
		if end, short = s.w.End(ior.Moved); short || err != nil {
			return end, short, err
		}
	}
	return 0, false, nil
}

// list makes an IOD of the marked runs from offset from on, joining those
// that are at most gap apart, and returns where it stopped.
func (s *Stage) list(from, gap int64) int64 {
	s.w.Clear()
	for lo, hi := s.Cover.Next(from); lo < hi && len(s.w.iod.File) < maxList; {
		start := lo
		for from = hi; ; from = hi {
			if lo, hi = s.Cover.Next(from); lo == hi || lo-from > gap {
				break
			}
		}
		s.w.AddMemory(s.Image[start:from])
		s.w.AddExtent(s.Origin+start, from-start)
	}
	return from
}
