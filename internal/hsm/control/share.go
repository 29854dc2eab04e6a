package control

import (
	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/mover"
)

// NewShare packs a leg, which has at least one piece, all on one device.
func NewShare(leg mover.Leg) *Share {
	s := &Share{Device: uint64(leg.Pieces[0].Record.Device), Address: leg.Address, Grant: leg.Grant, Pieces: make([]int64, 0, 4*len(leg.Pieces))}
	index := make(map[mover.Record]int64)
	for _, p := range leg.Pieces {
		i, ok := index[p.Record]
		if !ok {
			i = int64(len(index))
			index[p.Record] = i
			s.Records = append(s.Records, p.Record.Container, uint64(p.Record.Offset), uint64(p.Record.Length))
		}
		s.Pieces = append(s.Pieces, i, p.Skip, p.Length, p.At)
	}
	return s
}

// Unpack returns the share's pieces. The mover's client checks their bounds.
func (s *Share) Unpack() ([]mover.Piece, error) {
	records, packed := s.GetRecords(), s.GetPieces()
	if len(records)%3 != 0 || len(packed)%4 != 0 {
		return nil, wire.Violation("a plan is cut short")
	}
	pieces := make([]mover.Piece, 0, len(packed)/4)
	for p := packed; len(p) > 0; p = p[4:] {
		if p[0] < 0 || p[0] >= int64(len(records)/3) {
			return nil, wire.Violation("a plan names a record that it lacks")
		}
		r := records[3*p[0]:]
		record := mover.Record{Device: mover.DeviceID(s.GetDevice()), Container: r[0], Offset: int64(r[1]), Length: int64(r[2])}
		pieces = append(pieces, mover.Piece{Record: record, Skip: p[1], Length: p[2], At: p[3]})
	}
	return pieces, nil
}
