package mpiio

import (
	"errors"
	"math/bits"
	"reflect"
	"unsafe"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/transport"
)

// Buffer is the memory that a call reads into or writes from. It refers to the
// program's slice and does not copy it. The zero Buffer is empty.
type Buffer struct {
	bytes         []byte
	origin, count int64
	def           *datatype.Def
	err           error
}

// Slice returns all of values as a buffer.
func Slice[T transport.Number](values []T) Buffer {
	return Buffer{bytes: bytesOf(values), count: int64(len(values)), def: basicTypes[reflect.TypeFor[T]().Kind()]}
}

var basicTypes = func() (types [reflect.Complex128 + 1]*datatype.Def) {
	types = [...]*datatype.Def{
		reflect.Int8: datatype.Int8, reflect.Int16: datatype.Int16, reflect.Int32: datatype.Int32, reflect.Int64: datatype.Int64,
		reflect.Uint8: datatype.Uint8, reflect.Uint16: datatype.Uint16, reflect.Uint32: datatype.Uint32, reflect.Uint64: datatype.Uint64,
		reflect.Float32: datatype.Float32, reflect.Float64: datatype.Float64,
		reflect.Complex64: datatype.Complex64, reflect.Complex128: datatype.Complex128,
		reflect.Int: datatype.Int64, reflect.Uint: datatype.Uint64,
	}
	if bits.UintSize == 32 {
		types[reflect.Int], types[reflect.Uint] = datatype.Int32, datatype.Uint32
	}
	return types
}()

// Typed returns count items of type t, laid over values. A call fails with
// [ErrBuffer] if they do not lie within it.
func Typed[T transport.Number](values []T, count int64, t chunkmap.Type) Buffer {
	return TypedAt(values, 0, count, t)
}

// TypedAt is Typed with t's displacement 0 at byte origin of values, for types
// with negative displacements. origin itself may lie outside values.
func TypedAt[T transport.Number](values []T, origin, count int64, t chunkmap.Type) Buffer {
	def := datatype.Handle(t).Def()
	if def == nil {
		return Invalid(fault.New(ErrType, "the buffer's type is the zero Type"))
	}
	return Buffer{bytes: bytesOf(values), origin: origin, count: count, def: def}
}

// Invalid returns a buffer with which a call fails with err. A rank that finds
// a fault of its own passes it to a collective call, to fail it on all ranks.
// The class is [ErrArgument], unless err has one.
func Invalid(err error) Buffer {
	if err == nil {
		err = ErrBuffer
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return Buffer{err: fault.New(e.Class, "%w", err)}
	}
	if fault.Classify(err) == ErrIO && !errors.Is(err, ErrIO) {
		err = fault.New(ErrArgument, "%w", err)
	}
	return Buffer{err: err}
}

// bytesOf is sound because no Number holds a pointer or has an invalid bit pattern.
func bytesOf[T transport.Number](values []T) []byte {
	var element T
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(element)))
}

// span returns where the buffer's data lies in its bytes.
func (b *Buffer) span() (chunk.Span, error) {
	switch {
	case b.err != nil:
		return chunk.Span{}, b.err
	case b.count < 0:
		return chunk.Span{}, fault.New(ErrCount, "count %d is negative", b.count)
	case b.count == 0:
		return chunk.Contiguous(0, 0), nil
	}
	span, err := b.def.Items(int64(len(b.bytes)), b.origin, b.count)
	switch {
	case err == nil:
		return span, nil
	case errors.Is(err, datatype.ErrOverflow):
		return span, fault.New(ErrCount, "%w", err)
	}
	return span, fault.New(ErrBuffer, "%w", err)
}
