package transport

import "unsafe"

// Real is any integer or floating-point type.
type Real interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

// Number is any type that messages and file buffers can hold.
type Number interface {
	Real | ~complex64 | ~complex128
}

// These views are sound because numbers hold no pointers, and any bits are a
// valid number.

func sizeOf[T Number]() int { return int(unsafe.Sizeof(*new(T))) }

func bytesOf[T Number](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*sizeOf[T]())
}

// valuesOf needs b to be aligned for T.
func valuesOf[T Number](b []byte) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/sizeOf[T]())
}
