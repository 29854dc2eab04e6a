// Package datatype builds MPI datatypes and compiles them to chunk maps.
//
// A datatype is a typemap: a sequence of basic elements, each at a byte
// displacement. Its bounds are those of MPI 4, section 5.1. [Resized],
// [Subarray] and [Darray] set explicit bounds, which stick: a type with any such
// part takes its bounds from those parts alone. Every other type spans its
// elements, padded at the top to a multiple of their largest alignment.
//
// Constructors keep none of the slices passed to them, and take any integer
// width so that C arrays need no copy.
package datatype

import (
	"fmt"
	"sync/atomic"

	"github.com/collio/collio/internal/layout/chunk"
)

// MaxDepth is how deeply constructors may nest. Levels that cannot be
// simplified away are further limited to [chunk.MaxDepth].
const MaxDepth = 1024

// Integer is the element type of a constructor's slices.
type Integer interface{ ~int | ~int32 | ~int64 }

// Def is a datatype. It is immutable and safe for concurrent use.
type Def struct {
	shape
	name  string // of the basic type, or of the constructor
	depth int
	tag   any

	// element is the one basic type of all the elements: the Def itself if it
	// is basic, and nil if they differ or there are none.
	element  *Def
	kind     Kind
	external int64

	// A derived type is copies of child, or a list of fields. rebuild repeats
	// its construction over another child or other fields.
	child   *Def
	fields  []field
	rebuild func(*Scale) (*Def, error)

	layouts atomic.Pointer[layout]
}

// Handle carries a Def inside a public type without exposing it.
type Handle struct{ def *Def }

// HandleOf wraps d. A nil d gives the zero Handle.
func HandleOf(d *Def) Handle { return Handle{d} }

// Def returns the wrapped type, or nil for the zero Handle.
func (h Handle) Def() *Def { return h.def }

// Map returns the chunk map of one item.
func (d *Def) Map() *chunk.Map { return d.m }

// Size returns the number of data bytes in one item.
func (d *Def) Size() int64 { return d.m.Size() }

// Extent returns the distance from one item to the next. It may be negative.
func (d *Def) Extent() int64 { return d.extent() }

// Bounds returns the lower and upper bound, whose difference is the extent.
func (d *Def) Bounds() (lb, ub int64) { return d.lb, d.ub }

// TrueBounds returns the range of the bytes that one item touches, or 0, 0.
func (d *Def) TrueBounds() (lb, ub int64) { return d.m.Bounds() }

// Span returns data bytes [from, to) of d tiled from base.
func (d *Def) Span(base, from, to int64) chunk.Span {
	return chunk.Span{Map: d.m, Base: base, Extent: d.extent(), From: from, To: to}
}

// Monotonic reports whether the displacements of d's elements are at least 0
// and never decrease, as those of a file type must. Elements may still overlap.
func (d *Def) Monotonic() bool { return !d.unsorted && d.first >= 0 }

// Tag returns the value given to [Def.WithTag], or nil.
func (d *Def) Tag() any { return d.tag }

// Items returns the span of count items, of which the first has displacement 0
// at byte origin, after checking that they lie within a buffer of length bytes.
func (d *Def) Items(length, origin, count int64) (chunk.Span, error) {
	if count < 0 {
		return chunk.Span{}, negative("buffer", "count", count)
	}
	if count == 0 || d.Size() == 0 {
		return d.Span(0, 0, 0), nil
	}
	var c chunk.Checked
	size, reach := c.Mul(count, d.Size()), c.Mul(count-1, d.extent())
	lo, hi := d.m.Bounds()
	lo = c.Add(c.Add(origin, lo), min(reach, 0))
	hi = c.Add(c.Add(origin, hi), max(reach, 0))
	if c.Overflow {
		return chunk.Span{}, failure(ErrOverflow, "buffer: %d items of %v at byte %d do not fit in 64-bit offsets", count, d, origin)
	}
	if lo < 0 || hi > length {
		return chunk.Span{}, invalid("buffer", "%d items of %v touch bytes [%d, %d), but the buffer has %d", count, d, lo, hi, length)
	}
	s := d.Span(origin, 0, size)
	if err := s.Check(); err != nil {
		return chunk.Span{}, compileError("buffer", err)
	}
	return s, nil
}

// String gives the name of a basic type, or a one-line summary of a derived one.
func (d *Def) String() string {
	switch {
	case d == nil:
		return "no type"
	case d.IsBasic():
		return d.name
	}
	of := ""
	if d.element != nil {
		of = " of " + d.element.name
	}
	return fmt.Sprintf("%s%s (size %d, lb %d, extent %d)", d.name, of, d.Size(), d.lb, d.extent())
}

// derive finishes a type whose elements are copies of child's. again builds the
// same type over another child.
func derive(op string, s shape, child *Def, again func(*Def) (*Def, error)) (*Def, error) {
	d := &Def{name: op, depth: child.depth + 1, child: child}
	if s.m.Size() > 0 {
		d.element = child.element
	}
	d.rebuild = func(scale *Scale) (*Def, error) {
		scaled, err := scale.Layout(child)
		if err != nil {
			return nil, err
		}
		return again(scaled)
	}
	return d.finish(s)
}

// finish gives d its shape, with final bounds, and enforces the limits.
func (d *Def) finish(s shape) (*Def, error) {
	if d.depth > MaxDepth {
		return nil, invalid(d.name, "types nest more than %d deep; use one constructor with many blocks in place of a chain", MaxDepth)
	}
	var c chunk.Checked
	lo, hi := s.m.Bounds()
	reach := c.Sub(hi, lo)
	if !s.marked {
		s.lb, s.ub = lo, c.Add(hi, padding(reach, s.align))
	}
	c.Sub(s.ub, s.lb)
	if c.Overflow {
		return nil, overflow(d.name)
	}
	d.shape = s
	return d, nil
}

// padding is what rounds n up to a multiple of align.
func padding(n, align int64) int64 { return (align - n%align) % align }
