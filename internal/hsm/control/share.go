package control

import (
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/wire"
)

// Unpack returns the share's pieces. A mover's client checks their ranges.
func (s *Share) Unpack() ([]mover.Piece, error) {
	records, numbers := s.GetRecords(), s.GetPieces()
	if len(records)%3 != 0 || len(numbers)%4 != 0 {
		return nil, wire.Violation("a share is cut short")
	}
	pieces := make([]mover.Piece, 0, len(numbers)/4)
	for ; len(numbers) > 0; numbers = numbers[4:] {
		if numbers[0] < 0 || numbers[0] >= int64(len(records)/3) {
			return nil, wire.Violation("a share has no record %d", numbers[0])
		}
		r := records[3*numbers[0]:]
		pieces = append(pieces, mover.Piece{
			Record: mover.Record{Device: mover.DeviceID(s.GetDevice()), Container: r[0], Offset: int64(r[1]), Length: int64(r[2])},
			Skip:   numbers[1], Length: numbers[2], At: numbers[3],
		})
	}
	return pieces, nil
}
