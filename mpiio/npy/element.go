package npy

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/collio/collio/internal/layout/npyfile"
)

// Element is a type that Go and NumPy lay out alike.
type Element interface {
	~bool | ~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 |
		~float32 | ~float64 | ~complex64 | ~complex128
}

// bytesOf returns the memory of values. It is sound because no Element holds a
// pointer or padding, and every bit pattern is a value, except of bool: repair
// sees to those before the caller does.
func bytesOf[T Element](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(reflect.TypeFor[T]().Size()))
}

func dtypeOf[T Element]() npyfile.Dtype {
	t := reflect.TypeFor[T]()
	// Go's name for a kind begins with NumPy's letter for it.
	return npyfile.Native(t.Kind().String()[0], int64(t.Size()))
}

// goType names the Element for a dtype, or returns "" if there is none.
func goType(d npyfile.Dtype) string {
	family := map[byte]string{'i': "int", 'u': "uint", 'f': "float", 'c': "complex"}[d.Kind]
	switch {
	case d.Kind == 'b':
		return "bool"
	case family == "", d.Kind == 'f' && d.Size != 4 && d.Size != 8, d.Size > 16:
		return ""
	}
	return fmt.Sprint(family, 8*d.Size)
}

// repair returns the function that turns elements of dtype d, as a file holds
// them, into Go's. It returns nil if they are Go's already.
func repair(d npyfile.Dtype) func([]byte) {
	if d.Kind == 'b' {
		return func(b []byte) { // NumPy takes any byte but 0 for True
			for i := range b {
				b[i] = min(b[i], 1)
			}
		}
	}
	if !d.Swapped {
		return nil
	}
	word := d.Size
	if d.Kind == 'c' {
		word /= 2
	}
	return func(b []byte) {
		for ; len(b) > 0; b = b[word:] {
			switch word {
			case 2:
				b[0], b[1] = b[1], b[0]
			case 4:
				binary.LittleEndian.PutUint32(b, binary.BigEndian.Uint32(b))
			case 8:
				binary.LittleEndian.PutUint64(b, binary.BigEndian.Uint64(b))
			}
		}
	}
}
