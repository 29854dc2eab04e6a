package datatype

import (
	"fmt"

	"github.com/collio/collio/internal/layout/chunk"
)

// Kind says how the bytes of a basic type are to be understood.
type Kind uint8

// The kinds of basic types. A derived type has kind 0.
const (
	Raw             Kind = iota + 1 // bytes that are never converted
	Character                       // a code point: char, CHARACTER, wchar_t
	Logical                         // zero is false, anything else true
	Signed                          // two's complement
	Unsigned                        // a binary natural number
	Float                           // IEEE 754 binary16, 32, 64 or 128
	Complex                         // two Floats
	Extended                        // the x87's 80-bit format, padded to the size
	ExtendedComplex                 // two Extendeds
)

// Go's basic types.
var (
	Byte       = NewBasic("byte", Raw, 1, 1, 1)
	Bool       = NewBasic("bool", Logical, 1, 1, 1)
	Int8       = NewBasic("int8", Signed, 1, 1, 1)
	Int16      = NewBasic("int16", Signed, 2, 2, 2)
	Int32      = NewBasic("int32", Signed, 4, 4, 4)
	Int64      = NewBasic("int64", Signed, 8, 8, 8)
	Uint8      = NewBasic("uint8", Unsigned, 1, 1, 1)
	Uint16     = NewBasic("uint16", Unsigned, 2, 2, 2)
	Uint32     = NewBasic("uint32", Unsigned, 4, 4, 4)
	Uint64     = NewBasic("uint64", Unsigned, 8, 8, 8)
	Float32    = NewBasic("float32", Float, 4, 4, 4)
	Float64    = NewBasic("float64", Float, 8, 8, 8)
	Complex64  = NewBasic("complex64", Complex, 8, 4, 8)
	Complex128 = NewBasic("complex128", Complex, 16, 8, 16)
)

// NewBasic returns a basic type with the given size and alignment in memory and
// size in external32. It panics unless all three are positive.
func NewBasic(name string, kind Kind, size, align, external int64) *Def {
	if size < 1 || align < 1 || external < 1 {
		panic(fmt.Sprintf("datatype: basic type %s has size %d, alignment %d and external size %d", name, size, align, external))
	}
	d := &Def{name: name, kind: kind, external: external}
	d.shape = shape{m: chunk.Block(size), bounds: bounds{ub: size}, align: align, signature: oneElement(kind, size)}
	d.element = d
	return d
}

// IsBasic reports whether d is a basic type, not derived from one.
func (d *Def) IsBasic() bool { return d.element == d }

// Kind returns the kind of a basic type.
func (d *Def) Kind() Kind { return d.kind }

// External returns the size of a basic type in external32.
func (d *Def) External() int64 { return d.external }
