package chunkmap

import (
	"fmt"
	"iter"

	"github.com/collio/collio/internal/layout/datatype"
)

// Every error of this package wraps one of these.
var (
	// ErrInvalid is an argument that makes no sense. The message names it.
	ErrInvalid = datatype.ErrInvalid
	// ErrOverflow is a size, offset or extent that does not fit in an int64.
	ErrOverflow = datatype.ErrOverflow
)

// Type is an immutable datatype, safe for concurrent use. Two Types are == only
// if they are copies of one value. The zero Type is "no type": it measures 0,
// and every function that can fail refuses it.
type Type datatype.Handle

// The basic types. Byte is raw storage, which no representation converts and
// which as an etype admits any other type.
var (
	Byte       = typeOf(datatype.Byte)
	Bool       = typeOf(datatype.Bool)
	Int8       = typeOf(datatype.Int8)
	Int16      = typeOf(datatype.Int16)
	Int32      = typeOf(datatype.Int32)
	Int64      = typeOf(datatype.Int64)
	Uint8      = typeOf(datatype.Uint8)
	Uint16     = typeOf(datatype.Uint16)
	Uint32     = typeOf(datatype.Uint32)
	Uint64     = typeOf(datatype.Uint64)
	Float32    = typeOf(datatype.Float32)
	Float64    = typeOf(datatype.Float64)
	Complex64  = typeOf(datatype.Complex64)
	Complex128 = typeOf(datatype.Complex128)
)

func typeOf(d *datatype.Def) Type { return Type(datatype.HandleOf(d)) }

func (t Type) def() *datatype.Def { return datatype.Handle(t).Def() }

// Size returns the number of data bytes in one item.
func (t Type) Size() int64 {
	if t.def() == nil {
		return 0
	}
	return t.def().Size()
}

// Extent returns the distance in bytes from one item to the next.
func (t Type) Extent() int64 {
	lb, ub := t.Bounds()
	return ub - lb
}

// Bounds returns the lower and upper bound, whose difference is the extent.
func (t Type) Bounds() (lb, ub int64) {
	if t.def() == nil {
		return 0, 0
	}
	return t.def().Bounds()
}

// TrueBounds returns the range [lb, ub) of the bytes that one item touches,
// without padding or explicit bounds. It is 0, 0 for a type without data.
func (t Type) TrueBounds() (lb, ub int64) {
	if t.def() == nil {
		return 0, 0
	}
	return t.def().TrueBounds()
}

// String returns the name of a basic type, or a one-line summary of another.
func (t Type) String() string { return t.def().String() }

// Runs yields the displacement and length of each run of bytes in one item, in
// the order of its data. Runs that abut are merged.
func (t Type) Runs() iter.Seq2[int64, int64] {
	if t.Size() == 0 {
		return func(func(int64, int64) bool) {}
	}
	return t.def().Span(0, 0, t.Size()).All()
}

// Offset seeks by data offset: it returns where data byte i lies when t is tiled
// without end from offset 0. It does not walk the runs.
func (t Type) Offset(i int64) (int64, error) {
	if t.Size() == 0 {
		return 0, fmt.Errorf("%w: cannot seek in %v, which has no data", ErrInvalid, t)
	}
	if i < 0 {
		return 0, fmt.Errorf("%w: the data offset is %d; it must not be negative", ErrInvalid, i)
	}
	span := t.def().Span(0, i, i+1)
	if i+1 < 0 || span.Check() != nil {
		return 0, fmt.Errorf("%w: data byte %d of %v", ErrOverflow, i, t)
	}
	return span.Offset(0), nil
}

// Before seeks by file offset: it returns how many data bytes lie below offset
// when t is tiled without end from offset 0. It does not walk the runs, which
// must ascend without overlap, within an item and from one item to the next.
func (t Type) Before(offset int64) (int64, error) {
	if t.Size() == 0 {
		return 0, fmt.Errorf("%w: cannot seek in %v, which has no data", ErrInvalid, t)
	}
	lo, hi := t.TrueBounds()
	if !t.def().Map().Ordered() || t.Extent() < hi-lo {
		return 0, fmt.Errorf("%w: cannot seek by file offset in %v, whose runs overlap or go backwards", ErrInvalid, t)
	}
	if offset <= lo {
		return 0, nil
	}
	// The distance from lo may need all 64 bits; the size is at most the extent.
	distance, extent := uint64(offset)-uint64(lo), uint64(t.Extent())
	within := min(int64(distance%extent), hi-lo)
	n := int64(distance/extent*uint64(t.Size())) + t.def().Span(0, 0, t.Size()).Before(lo+within)
	if n < 0 {
		return 0, fmt.Errorf("%w: the data of %v below offset %d", ErrOverflow, t, offset)
	}
	return n, nil
}
