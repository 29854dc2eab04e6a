//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"math/bits"
	"unsafe"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/mpiio"
)

// Linux gives a program no memory outside these addresses unless it asks.
const (
	lowestAddress  = 1 << 12
	highestAddress = 1 << 48
)

// bufferOf describes the memory of an access, by a slice from its first byte to
// its last. With MPI_BOTTOM the slice may span unmapped pages, which mpiio never
// touches. A bad argument gives a buffer that fails, so that the rank still takes
// part in a collective call.
func bufferOf(a *C.struct_collio_access) mpiio.Buffer {
	t, err := typeOf(a._type)
	count := int64(a.count)
	switch {
	case err != nil:
		return mpiio.Invalid(err)
	case count < 0:
		return mpiio.Invalid(fault.New(fault.Count, "the count is %d; it must not be negative", count))
	case count == 0 || t.Size() == 0:
		return mpiio.TypedAt[byte](nil, 0, 0, public(t))
	}

	lo, hi := t.TrueBounds()
	extent := t.Extent()
	over, reach := bits.Mul64(uint64(count-1), uint64(max(extent, -extent)))
	if over != 0 || reach > highestAddress {
		return mpiio.Invalid(fault.New(fault.Count, "%d items of %v do not fit in memory", count, t))
	}
	if extent < 0 {
		lo -= int64(reach)
	} else {
		hi += int64(reach)
	}
	first, length := uint64(a.buffer)+uint64(lo), uint64(hi-lo)
	if first < lowestAddress || first > highestAddress || length > highestAddress-first {
		return mpiio.Invalid(fault.New(fault.Buffer,
			"the buffer at %#x holds no memory for %d items of %v; a null buffer needs absolute addresses", a.buffer, count, t))
	}
	memory := unsafe.Slice((*byte)(unsafe.Add(nil, first)), length)
	return mpiio.TypedAt(memory, -lo, count, public(t))
}
