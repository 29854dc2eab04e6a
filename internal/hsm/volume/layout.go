package volume

import (
	"github.com/collio/collio/internal/hsm/mover"
)

// Limits on one plan, which keep its reply within a control message.
const (
	MaxPlanPieces = 32 << 10
	MaxPlanBytes  = 256 << 20
)

// recordSize is the most that a record is given. A record's space comes back only
// when all of its segment is dead, so it is well under mover.MaxRecord.
const recordSize = 4 << 20

// Run says that a range of a bitfile is at byte Skip of a segment.
type Run struct {
	Range
	Segment *Segment
	Skip    int64
}

// Allocation is the new segments for one write.
type Allocation struct {
	Segments []*Segment
	Runs     []Run // in the order of the window
	Length   int64 // of the part of the window that has been placed
}

// Pieces returns what the movers have to write, in the order of the window.
func (a *Allocation) Pieces() []mover.Piece {
	pieces := make([]mover.Piece, 0, len(a.Runs))
	var at int64
	for _, run := range a.Runs {
		for done := int64(0); done < run.Length; {
			p := run.Segment.Piece(run.Skip+done, run.Length-done)
			p.At = at
			pieces = append(pieces, p)
			done, at = done+p.Length, at+p.Length
		}
	}
	return pieces
}

// layOut divides the first bytes of the ranges among segments whose records have
// devices and lengths, but no addresses yet.
//
// A range that spans whole stripes gets striped segments of its own. Others are
// cut at the blocks' edges and packed, into one record for each device, so that
// many small extents cost few records.
func layOut(v Volume, ranges []Range) *Allocation {
	a := new(Allocation)
	width := int64(len(v.Devices))
	stripe := width * v.Block
	packing := make([]*Segment, width)
	pieces := int64(0)
	for _, r := range ranges {
		for r.Length > 0 {
			if pieces >= MaxPlanPieces || a.Length == MaxPlanBytes {
				return a.withLengths()
			}
			column, phase := r.Offset/v.Block%width, r.Offset%v.Block
			n := min(r.Length, MaxPlanBytes-a.Length)
			striped := min(n, recordSize/v.Block*stripe-phase, (MaxPlanPieces-pieces)*v.Block-phase)
			var s *Segment
			if width > 1 && striped > stripe {
				n = striped
				s = a.newSegment(v, column, width)
				s.Block, s.Phase = v.Block, phase
				pieces += (phase + n + v.Block - 1) / v.Block
			} else {
				if n = min(n, recordSize); width > 1 {
					n = min(n, v.Block-phase)
				}
				if packing[column] == nil || packing[column].Length+n > recordSize {
					packing[column] = a.newSegment(v, column, 1)
				}
				s = packing[column]
				pieces++
			}
			a.add(Run{Range{r.Offset, n}, s, s.Length})
			r = Range{r.Offset + n, r.Length - n}
		}
	}
	return a.withLengths()
}

func (a *Allocation) newSegment(v Volume, column, width int64) *Segment {
	s := &Segment{Records: make([]mover.Record, width)}
	for i := range s.Records {
		s.Records[i].Device = v.Devices[(int(column)+i)%len(v.Devices)]
	}
	a.Segments = append(a.Segments, s)
	return s
}

func (a *Allocation) add(run Run) {
	run.Segment.Length += run.Length
	a.Length += run.Length
	if last := len(a.Runs) - 1; last >= 0 && a.Runs[last].Segment == run.Segment && a.Runs[last].End() == run.Offset {
		a.Runs[last].Length += run.Length
	} else {
		a.Runs = append(a.Runs, run)
	}
}

func (a *Allocation) withLengths() *Allocation {
	for _, s := range a.Segments {
		for i := range s.Records {
			s.Records[i].Length = s.recordLength(i)
		}
	}
	return a
}
