package volume

import (
	"github.com/collio/collio/internal/hsm/mover"
)

// MaxBlock is the largest block of a volume.
const MaxBlock = 1 << 30

// Volume is a virtual volume: byte x of a bitfile goes to device number
// x / Block mod the number of devices.
type Volume struct {
	Block   int64
	Devices []mover.DeviceID
}

// Range is the bytes [Offset, Offset+Length).
type Range struct{ Offset, Length int64 }

// End returns the offset after the last byte.
func (r Range) End() int64 { return r.Offset + r.Length }

// Segment is Length bytes that were written together and never change. They are
// dealt to its records in turn, a block at a time, and the first block lacks its
// first Phase bytes. So one extent maps a long write, however small the blocks.
type Segment struct {
	ID           uint64
	Length       int64
	Block, Phase int64 // both zero if there is one record
	Records      []mover.Record
}

// locate returns the record that holds the segment's byte skip, where in the
// record it is, and how many bytes follow it there without a break.
func (s *Segment) locate(skip int64) (record int, at, run int64) {
	width := int64(len(s.Records))
	if width == 1 {
		return 0, skip, s.Length - skip
	}
	block, inside := (s.Phase+skip)/s.Block, (s.Phase+skip)%s.Block
	at = block/width*s.Block + inside
	if block%width == 0 {
		at -= s.Phase
	}
	return int(block % width), at, min(s.Block-inside, s.Length-skip)
}

// recordLength returns how many of the segment's bytes are dealt to a record.
func (s *Segment) recordLength(record int) int64 {
	if len(s.Records) == 1 {
		return s.Length
	}
	stripe, end := s.Block*int64(len(s.Records)), s.Phase+s.Length
	length := end/stripe*s.Block + min(max(end%stripe-int64(record)*s.Block, 0), s.Block)
	if record == 0 {
		length -= s.Phase
	}
	return length
}

// Piece returns the longest piece of a record, up to length bytes, that begins at
// the segment's byte skip. Its At is zero.
func (s *Segment) Piece(skip, length int64) mover.Piece {
	record, at, run := s.locate(skip)
	return mover.Piece{Record: s.Records[record], Skip: at, Length: min(run, length)}
}
