package oncrpc

import (
	"encoding/binary"
	"errors"
)

// ErrGarbage marks arguments that cannot be decoded.
var ErrGarbage = errors.New("malformed arguments")

// Decoder reads XDR (RFC 4506) from memory, and allocates nothing that a length in the
// data asks for. After the first fault it gives zero values, and Err says so.
type Decoder struct {
	rest   []byte
	failed bool
}

// Err returns [ErrGarbage] if anything so far could not be read.
func (d *Decoder) Err() error {
	if d.failed {
		return ErrGarbage
	}
	return nil
}

func (d *Decoder) take(n uint64) []byte {
	padded := (n + 3) &^ 3
	if d.failed = d.failed || padded > uint64(len(d.rest)); d.failed {
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[padded:]
	return b
}

// Uint32 reads an unsigned integer.
func (d *Decoder) Uint32() uint32 {
	if b := d.take(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// Uint64 reads an unsigned hyper integer.
func (d *Decoder) Uint64() uint64 { return uint64(d.Uint32())<<32 | uint64(d.Uint32()) }

// Enum reads a value from 0 to last.
func (d *Decoder) Enum(last uint32) uint32 {
	v := d.Uint32()
	if v > last {
		d.failed = true
		return 0
	}
	return v
}

// Bool reads a boolean.
func (d *Decoder) Bool() bool { return d.Enum(1) == 1 }

// Opaque reads at most limit bytes, with their length. They are part of the record.
func (d *Decoder) Opaque(limit uint32) []byte { return d.take(uint64(d.Enum(limit))) }

// Encoder builds a reply.
type Encoder struct{ b []byte }

// Len returns how many bytes there are so far.
func (e *Encoder) Len() int { return len(e.b) }

// Truncate goes back to an earlier Len.
func (e *Encoder) Truncate(n int) { e.b = e.b[:n] }

// Uint32 adds unsigned integers.
func (e *Encoder) Uint32(values ...uint32) {
	for _, v := range values {
		e.b = binary.BigEndian.AppendUint32(e.b, v)
	}
}

// Uint64 adds unsigned hyper integers.
func (e *Encoder) Uint64(values ...uint64) {
	for _, v := range values {
		e.b = binary.BigEndian.AppendUint64(e.b, v)
	}
}

// Bool adds booleans.
func (e *Encoder) Bool(values ...bool) {
	for _, v := range values {
		if v {
			e.Uint32(1)
		} else {
			e.Uint32(0)
		}
	}
}

// Opaque adds bytes or a string, with their length.
func (e *Encoder) Opaque(b []byte) {
	e.Uint32(uint32(len(b)))
	e.b = append(append(e.b, b...), "\x00\x00\x00"[:-len(b)&3]...)
}
