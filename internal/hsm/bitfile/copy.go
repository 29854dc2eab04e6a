package bitfile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

const (
	// copyStep is how much the movers copy at once.
	copyStep = mover.MaxCopy / 2
	// copyTries bounds how often one step starts again.
	copyTries = 16
)

var errResized = fmt.Errorf("the size of the source changed while it was read; try again when nothing writes to it: %w", syscall.EAGAIN)

// Planner plans as a [Handle] does, but stages what is to be read and makes room
// for what is to be written.
type Planner interface {
	PlanRead(ctx context.Context, h *Handle, ranges []volume.Range) (*ReadPlan, error)
	PlanWrite(ctx context.Context, h *Handle, ranges []volume.Range) (*volume.Allocation, error)
	// Mend replaces what is damaged on disk, as far as it can.
	Mend(ctx context.Context, h *Handle, ranges []volume.Range)
}

// CopyFrom copies the source into h, which must be empty, from mover to mover. Holes
// stay holes. Like cp, it takes no snapshot of a source that is being written, but it
// fails if the source's size changes.
func (h *Handle) CopyFrom(ctx context.Context, source *Handle, via Planner) error {
	size := source.Stat().Size
	for at := int64(0); at < size; {
		n, err := h.copyStep(ctx, source, via, volume.Range{Offset: at, Length: size - at})
		if err != nil {
			return err
		}
		if at += n; n == 0 {
			return errResized
		}
	}
	if source.Stat().Size != size {
		return errResized
	}
	return h.Truncate(size)
}

// copyStep copies the first bytes of r, and returns how many.
func (h *Handle) copyStep(ctx context.Context, source *Handle, via Planner, r volume.Range) (int64, error) {
	var failed *ReadPlan
	var failure error
	mended := false
	for range copyTries {
		plan, err := source.planRead([]volume.Range{r}, copyStep)
		if _, absent := errors.AsType[*NotOnDiskError](err); absent {
			plan, err = via.PlanRead(ctx, source, []volume.Range{{Offset: r.Offset, Length: min(r.Length, copyStep)}})
		}
		if err != nil {
			return 0, err
		}
		// A source that has not moved is worth another try only once it is mended.
		if failed != nil && slices.Equal(plan.Pieces, failed.Pieces) {
			if mended || !errors.Is(failure, syscall.EIO) {
				break
			}
			via.Mend(ctx, source, []volume.Range{{Offset: r.Offset, Length: plan.Length}})
			mended = true
			continue
		}
		var n int64
		if n, failure = h.copyPlan(ctx, via, r.Offset, plan); failure == nil {
			return n, nil
		}
		if failed, mended = plan, false; errors.Is(failure, volume.ErrSpaceGone) {
			failed = nil
		}
	}
	return 0, failure
}

func (h *Handle) copyPlan(ctx context.Context, via Planner, offset int64, plan *ReadPlan) (int64, error) {
	if len(plan.Pieces) == 0 {
		return plan.Length, ctx.Err()
	}
	// The write's window is the read's without its holes.
	sources := slices.Clone(plan.Pieces)
	var ranges []volume.Range
	var total int64
	for i, p := range sources {
		if last := len(ranges) - 1; last >= 0 && ranges[last].End() == offset+p.At {
			ranges[last].Length += p.Length
		} else {
			ranges = append(ranges, volume.Range{Offset: offset + p.At, Length: p.Length})
		}
		sources[i].At = total
		total += p.Length
	}
	a, err := via.PlanWrite(ctx, h, ranges)
	if err != nil {
		return 0, err
	}
	if err := h.file.server.Volumes.Fill(ctx, a, sources); err != nil {
		h.Abort(a)
		return 0, err
	}
	return a.Runs[len(a.Runs)-1].End() - offset, h.Commit(a)
}
