package bitfile

import (
	"cmp"
	"fmt"
	"syscall"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// ReadPlan says where the bytes of some ranges are, at one moment. The window is
// those bytes end to end.
type ReadPlan struct {
	Pieces    []mover.Piece  // in the window's order
	Holes     []volume.Range // of the window
	Length    int64          // of the part of the window that is planned
	EndOfFile bool           // what stopped the plan, if not its size
	Size      int64
}

// NotOnDiskError refuses to plan a read of bytes that have no copy on disk.
type NotOnDiskError struct{ volume.Range }

func (e *NotOnDiskError) Error() string {
	return fmt.Sprintf("the %d bytes at offset %d are not on disk", e.Length, e.Offset)
}

func (e *NotOnDiskError) Unwrap() error { return syscall.EIO }

// PlanRead plans the ranges, up to the first byte that is past the end of the
// file or does not fit in one plan. It holds nothing: if the ranges are overwritten
// before they are read, a mover may say that a record is gone.
func (h *Handle) PlanRead(ranges []volume.Range) (*ReadPlan, error) {
	return h.planRead(ranges, volume.MaxPlanBytes)
}

func (h *Handle) planRead(ranges []volume.Range, maxBytes int64) (*ReadPlan, error) {
	f := h.file
	f.mu.RLock()
	defer f.mu.RUnlock()
	p := readPlanner{layers: f.layers(), bytesLeft: maxBytes, segments: make(map[uint64]*volume.Segment)}
	p.Size = f.state.Load().Size
	err := f.server.DB.View(func(tx *meta.Tx) error {
		p.pages = pageReader{tx: tx, id: f.id}
		for _, r := range ranges {
			if r.Offset < 0 || r.Length < 0 {
				return checkRange(r)
			}
			if !p.addRange(r) {
				break
			}
		}
		return cmp.Or(p.err, p.pages.err)
	})
	return &p.ReadPlan, err
}

type readPlanner struct {
	ReadPlan
	layers    []*layer
	pages     pageReader
	segments  map[uint64]*volume.Segment
	bytesLeft int64
	err       error
}

// addRange reports whether all of r was planned.
func (p *readPlanner) addRange(r volume.Range) bool {
	present := max(0, min(r.Length, p.Size-r.Offset))
	at, end := r.Offset, r.Offset+present
	whole := within(p.layers, &p.pages, at, end, func(e Extent) bool {
		ok := p.addHole(e.Offset-at) && p.addExtent(e)
		at = e.End()
		return ok
	}) && p.addHole(end-at)
	p.EndOfFile = whole && present < r.Length
	return whole && !p.EndOfFile
}

func (p *readPlanner) full() bool {
	return p.bytesLeft == 0 || len(p.Pieces)+len(p.Holes) >= volume.MaxPlanPieces
}

func (p *readPlanner) addHole(length int64) bool {
	switch last := len(p.Holes) - 1; {
	case length == 0:
	case p.full() || length > MaxSize-p.Length:
		return false
	case last >= 0 && p.Holes[last].End() == p.Length:
		p.Holes[last].Length += length
	default:
		p.Holes = append(p.Holes, volume.Range{Offset: p.Length, Length: length})
	}
	p.Length += length
	return true
}

func (p *readPlanner) addExtent(e Extent) bool {
	if e.Disk.Segment == 0 {
		p.err = &NotOnDiskError{volume.Range{Offset: e.Offset, Length: e.Length}}
		return false
	}
	segment, err := p.segment(e.Disk.Segment)
	if err == nil && e.Length > segment.Length-e.Disk.Skip {
		err = fmt.Errorf("an extent runs past its segment: %w", meta.ErrDamaged)
	}
	if p.err = err; err != nil {
		return false
	}
	for skip, end := e.Disk.Skip, e.Disk.Skip+e.Length; skip < end; {
		if p.full() {
			return false
		}
		piece := segment.Piece(skip, min(end-skip, p.bytesLeft))
		piece.At = p.Length
		p.Pieces = append(p.Pieces, piece)
		skip += piece.Length
		p.Length += piece.Length
		p.bytesLeft -= piece.Length
	}
	return true
}

func (p *readPlanner) segment(id uint64) (*volume.Segment, error) {
	if segment := p.segments[id]; segment != nil {
		return segment, nil
	}
	for _, l := range p.layers {
		if segment := l.segments[id]; segment != nil {
			return segment, nil
		}
	}
	segment, _, err := volume.Load(p.pages.tx, p.pages.id, id)
	p.segments[id] = segment
	return segment, err
}
