package mover

import (
	"encoding/binary"

	"github.com/collio/collio/internal/base/wire"
)

// Orders and replies are varints and counted strings.

func appendInts[T ~int | ~int64 | ~uint64](b []byte, values ...T) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, uint64(v))
	}
	return b
}

func appendBytes[T string | []byte](b []byte, s T) []byte { return append(appendInts(b, len(s)), s...) }

func appendList[T any](b []byte, list []T, item func([]byte, T) []byte) []byte {
	b = appendInts(b, len(list))
	for _, v := range list {
		b = item(b, v)
	}
	return b
}

func appendID(b []byte, id uint64) []byte { return appendInts(b, id) }

func appendRange(b []byte, r Range) []byte {
	return appendInts(appendInts(b, r.Container), r.Offset, r.Length)
}

func appendRecord(b []byte, r Record) []byte {
	return appendInts(appendInts(b, uint64(r.Device), r.Container), r.Offset, r.Length)
}

// appendSpan leaves out the piece's place in the window.
func appendSpan(b []byte, p Piece) []byte {
	return appendInts(appendRecord(b, p.Record), p.Skip, p.Length)
}

func appendPiece(b []byte, p Piece) []byte { return appendInts(appendSpan(b, p), p.At) }

func appendLeg(b []byte, l Leg) []byte {
	return appendList(appendBytes(appendBytes(b, l.Address), l.Grant), l.Pieces, appendPiece)
}

// decoder gives zeros after its first error.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.rest, d.err = nil, err
	}
}

func (d *decoder) uint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail(wire.Violation("a message is cut short"))
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) int() int64 { return int64(d.uint()) }

// count reads the length of something whose items take a byte or more.
func (d *decoder) count() int {
	n := d.uint()
	if n > uint64(len(d.rest)) {
		d.fail(wire.Violation("a message is cut short"))
		return 0
	}
	return int(n)
}

func (d *decoder) bytes() []byte {
	n := d.count()
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) end() error {
	if len(d.rest) > 0 {
		d.fail(wire.Violation("a message has %d bytes too many", len(d.rest)))
	}
	return d.err
}

// list appends the items of a list to into.
func list[T any](d *decoder, into []T, item func(*decoder) T) []T {
	n := d.count()
	if n > MaxPieces {
		d.fail(invalid("a list of %d items is over the limit of %d", n, MaxPieces))
	}
	for ; n > 0 && d.err == nil; n-- {
		into = append(into, item(d))
	}
	return into
}

func (d *decoder) containerRange() Range { return Range{d.uint(), d.int(), d.int()} }

func (d *decoder) record() Record { return Record{DeviceID(d.uint()), d.uint(), d.int(), d.int()} }

func (d *decoder) span() Piece { return Piece{Record: d.record(), Skip: d.int(), Length: d.int()} }

func (d *decoder) piece() Piece {
	p := d.span()
	p.At = d.int()
	return p
}

func (d *decoder) leg() Leg {
	return Leg{Address: string(d.bytes()), Grant: d.bytes(), Pieces: list(d, nil, (*decoder).piece)}
}
