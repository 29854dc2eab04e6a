package chunk

// This file holds the package's uses of unsafe. They are sound because
// copyStrided proves that the first and the last run of a group lie inside
// their slices before it moves any, every move stays inside one run, a pointer
// is formed only to a byte that is about to be moved, and the types moved and
// cast are byte arrays, which have no pointers and need no alignment.

import (
	"fmt"
	"unsafe"
)

// bytes returns the memory of l.
func (l runList) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(l))), len(l)*entrySize)
}

// asList returns the whole entries in b, which must hold at least one.
func asList(b []byte) runList {
	return unsafe.Slice((*entry)(b), len(b)/entrySize)
}

// inside reports whether count runs of size bytes, stride apart from offset at,
// all lie in [0, limit).
func inside(limit, at, stride, size, count int64) bool {
	var c Checked
	last := c.Add(at, c.Mul(count-1, stride))
	return !c.Overflow && size > 0 && count > 0 && min(at, last) >= 0 && max(at, last) <= limit-size
}

func panicOutside(limit, at, stride, size, count int64) {
	panic(fmt.Sprintf("chunk: %d runs of %d bytes, %d apart from offset %d, do not lie inside %d bytes",
		count, size, stride, at, limit))
}

// copyStrided copies count runs of size bytes, in order.
func copyStrided(dst []byte, dstAt, dstStride int64, src []byte, srcAt, srcStride, size, count int64) {
	if !inside(int64(len(dst)), dstAt, dstStride, size, count) {
		panicOutside(int64(len(dst)), dstAt, dstStride, size, count)
	}
	if !inside(int64(len(src)), srcAt, srcStride, size, count) {
		panicOutside(int64(len(src)), srcAt, srcStride, size, count)
	}
	d, s := unsafe.Pointer(&dst[dstAt]), unsafe.Pointer(&src[srcAt])
	ds, ss, n, length := int(dstStride), int(srcStride), int(count), int(size)
	switch {
	case length == 8:
		moveWhole[[8]byte](d, s, ds, ss, n)
	case length == 4:
		moveWhole[[4]byte](d, s, ds, ss, n)
	case length == 16:
		moveWhole[[16]byte](d, s, ds, ss, n)
	case length > 64:
		moveLong(d, s, ds, ss, n, length)
	case length > 32:
		moveQuarters(d, s, ds, ss, n, length)
	case length > 16:
		moveEnds[[16]byte](d, s, ds, ss, n, length-16)
	case length > 8:
		moveEnds[[8]byte](d, s, ds, ss, n, length-8)
	case length > 4:
		moveEnds[[4]byte](d, s, ds, ss, n, length-4)
	case length == 3:
		moveEnds[[2]byte](d, s, ds, ss, n, 1)
	case length == 2:
		moveWhole[[2]byte](d, s, ds, ss, n)
	default:
		moveWhole[[1]byte](d, s, ds, ss, n)
	}
}

// word is what one instruction moves.
type word interface {
	[1]byte | [2]byte | [4]byte | [8]byte | [16]byte
}

// moveWhole moves n runs of one word each.
func moveWhole[W word](d, s unsafe.Pointer, ds, ss, n int) {
	for ; n > 4; n -= 4 {
		*(*W)(d) = *(*W)(s)
		*(*W)(unsafe.Add(d, ds)) = *(*W)(unsafe.Add(s, ss))
		d, s = unsafe.Add(d, 2*ds), unsafe.Add(s, 2*ss)
		*(*W)(d) = *(*W)(s)
		*(*W)(unsafe.Add(d, ds)) = *(*W)(unsafe.Add(s, ss))
		d, s = unsafe.Add(d, 2*ds), unsafe.Add(s, 2*ss)
	}
	for i := range n {
		*(*W)(unsafe.Add(d, i*ds)) = *(*W)(unsafe.Add(s, i*ss))
	}
}

// moveEnds moves n runs of up to two words each: one word at the start and one,
// which may overlap it, tail bytes in.
func moveEnds[W word](d, s unsafe.Pointer, ds, ss, n, tail int) {
	for {
		*(*W)(d) = *(*W)(s)
		*(*W)(unsafe.Add(d, tail)) = *(*W)(unsafe.Add(s, tail))
		if n--; n == 0 {
			return
		}
		d, s = unsafe.Add(d, ds), unsafe.Add(s, ss)
	}
}

// moveQuarters moves n runs of 32 to 64 bytes.
func moveQuarters(d, s unsafe.Pointer, ds, ss, n, length int) {
	type quarter = [16]byte
	for {
		*(*quarter)(d) = *(*quarter)(s)
		*(*quarter)(unsafe.Add(d, 16)) = *(*quarter)(unsafe.Add(s, 16))
		*(*quarter)(unsafe.Add(d, length-32)) = *(*quarter)(unsafe.Add(s, length-32))
		*(*quarter)(unsafe.Add(d, length-16)) = *(*quarter)(unsafe.Add(s, length-16))
		if n--; n == 0 {
			return
		}
		d, s = unsafe.Add(d, ds), unsafe.Add(s, ss)
	}
}

// moveLong moves n runs of any length. Memory bandwidth bounds it: a vector loop
// in assembly measured no faster.
func moveLong(d, s unsafe.Pointer, ds, ss, n, length int) {
	for i := range n {
		copy(unsafe.Slice((*byte)(unsafe.Add(d, i*ds)), length), unsafe.Slice((*byte)(unsafe.Add(s, i*ss)), length))
	}
}
