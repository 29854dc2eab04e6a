package meta

import (
	"encoding/binary"
	"fmt"
	"math"
	"syscall"
)

// ErrDamaged marks a stored value that cannot be right. It matches EIO.
var ErrDamaged = fmt.Errorf("the metadata is damaged; run collio hsm fsck: %w", syscall.EIO)

// Append appends numbers as unsigned varints, which a [Decoder] reads.
func Append[N ~int | ~int64 | ~uint32 | ~uint64](b []byte, numbers ...N) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// AppendText appends a length and the text.
func AppendText(b []byte, text string) []byte { return append(Append(b, len(text)), text...) }

// Decoder reads a stored value. After a fault it returns zeros, and so a caller
// need only look at [Decoder.Finish].
type Decoder struct {
	rest    []byte
	damaged bool
}

// Decode returns a decoder at the start of value.
func Decode(value []byte) Decoder { return Decoder{rest: value} }

// Require records a fault unless ok.
func (d *Decoder) Require(ok bool) {
	if !ok {
		d.rest, d.damaged = nil, true
	}
}

// Uint reads an unsigned varint.
func (d *Decoder) Uint() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.Require(false)
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// Delta reads a signed varint, and returns its sum with base.
func (d *Decoder) Delta(base uint64) uint64 {
	n := d.Uint()
	return base + (n>>1 ^ -(n & 1))
}

// AppendDelta appends n as its difference from base, for [Decoder.Delta].
func AppendDelta(b []byte, base, n uint64) []byte { return binary.AppendVarint(b, int64(n-base)) }

// UpTo reads a number from 0 to limit.
func (d *Decoder) UpTo(limit int64) int64 {
	n := d.Uint()
	if limit < 0 || n > uint64(limit) {
		d.Require(false)
		return 0
	}
	return int64(n)
}

// Int reads a number that is not negative.
func (d *Decoder) Int() int64 { return d.UpTo(math.MaxInt64) }

// Count reads how many things follow, each of at least one byte.
func (d *Decoder) Count() int { return int(d.UpTo(int64(len(d.rest)) - 1)) }

// Text reads what [AppendText] wrote.
func (d *Decoder) Text() string {
	n := d.Count()
	if d.Require(n <= len(d.rest)); d.damaged {
		return ""
	}
	text := string(d.rest[:n])
	d.rest = d.rest[n:]
	return text
}

// Finish returns [ErrDamaged] if there was a fault, or if bytes are left over.
func (d *Decoder) Finish() error {
	if d.damaged || len(d.rest) > 0 {
		return ErrDamaged
	}
	return nil
}

// Rest reads all that is left.
func (d *Decoder) Rest() string {
	text := string(d.rest)
	d.rest = nil
	return text
}
