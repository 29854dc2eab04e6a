//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"fmt"
	"unsafe"

	"github.com/collio/collio/internal/layout/datatype"
)

// decode builds a type from the host's account of how it was made.
func decode(handle C.MPI_Datatype, envelope C.struct_collio_envelope, depth int) (*datatype.Def, error) {
	if depth > datatype.MaxDepth {
		return nil, fmt.Errorf("the datatype is nested more than %d deep", datatype.MaxDepth)
	}
	var host struct{ size, lb, extent C.MPI_Count }
	C.PMPI_Type_size_x(handle, &host.size)
	C.PMPI_Type_get_extent_x(handle, &host.lb, &host.extent)

	var t *datatype.Def
	var err error
	if envelope.combiner == C.MPI_COMBINER_NAMED {
		t, err = decodeNamed(handle, int64(host.size))
	} else {
		t, err = decodeConstructed(handle, envelope, int64(host.size), depth)
	}
	if err != nil {
		return nil, err
	}
	if t.Size() != int64(host.size) {
		return nil, fmt.Errorf("the MPI library says that the datatype has %d bytes, but describes %v", host.size, t)
	}
	// Libraries pad types in their own ways, and honour MPI-1's MPI_LB and
	// MPI_UB. The program's memory is laid out by the host's answer.
	if t, err = t.WithBounds(int64(host.lb), int64(host.extent)); err != nil {
		return nil, err
	}
	return t.WithTag(handle), nil
}

func decodeNamed(handle C.MPI_Datatype, size int64) (*datatype.Def, error) {
	named := C.collio_type_named(handle)
	switch {
	case size == 0: // MPI_LB or MPI_UB
		return datatype.Contiguous(0, datatype.Byte)
	case named.name == nil: // an optional type, such as MPI_REAL8
		var name [C.MPI_MAX_OBJECT_NAME + 1]C.char
		C.PMPI_Type_get_name(handle, &name[0], new(C.int))
		return datatype.Predefined(C.GoString(&name[0]), size)
	case named.pair == 0:
		return datatype.Predefined(C.GoString(named.name), size)
	}
	first, err := learn(named.first, 0)
	if err != nil {
		return nil, err
	}
	second, err := learn(named.second, 0)
	if err != nil {
		return nil, err
	}
	return datatype.Pair(first, second)
}

// isDerived reports whether a type with that combiner is the program's to free.
func isDerived(combiner C.int) bool {
	switch combiner {
	case C.MPI_COMBINER_NAMED, C.MPI_COMBINER_F90_INTEGER, C.MPI_COMBINER_F90_REAL, C.MPI_COMBINER_F90_COMPLEX:
		return false
	}
	return true
}

// scratch returns n values in C's heap, which are neither zeroed now nor left
// for the collector later: an irregular type's arrays run to many megabytes.
func scratch[T any](n C.MPI_Count) []T {
	var value T
	return unsafe.Slice((*T)(C.malloc(C.size_t(n+1)*C.size_t(unsafe.Sizeof(value)))), n+1)[:n]
}

func discard[T any](values []T) { C.free(unsafe.Pointer(unsafe.SliceData(values))) }

func decodeConstructed(handle C.MPI_Datatype, e C.struct_collio_envelope, size int64, depth int) (*datatype.Def, error) {
	ints, addresses := scratch[C.int](e.ints), scratch[C.MPI_Aint](e.addresses)
	counts, handles := scratch[C.MPI_Count](e.counts), scratch[C.MPI_Datatype](e.types)
	defer func() {
		for i, part := range handles {
			if predefined.find(part) == nil && isDerived(C.collio_type_envelope(part).combiner) {
				C.PMPI_Type_free(&handles[i])
			}
		}
		discard(ints)
		discard(addresses)
		discard(counts)
		discard(handles)
	}()
	C.collio_type_contents(handle, e, unsafe.SliceData(ints), unsafe.SliceData(addresses),
		unsafe.SliceData(counts), unsafe.SliceData(handles))

	parts := make([]*datatype.Def, len(handles))
	for i, part := range handles {
		var err error
		if parts[i], err = learn(part, depth+1); err != nil {
			return nil, err
		}
	}

	// MPI 4's large-count constructors move their sizes and displacements to counts.
	large := len(counts) > 0
	switch e.combiner {
	case C.MPI_COMBINER_F90_INTEGER:
		return datatype.FortranInteger(int(ints[0]), size)
	case C.MPI_COMBINER_F90_REAL:
		return datatype.FortranReal(int(ints[0]), int(ints[1]), size)
	case C.MPI_COMBINER_F90_COMPLEX:
		return datatype.FortranComplex(int(ints[0]), int(ints[1]), size)
	case C.MPI_COMBINER_SUBARRAY:
		order := orderOf(ints[len(ints)-1])
		if large {
			return subarray(counts, order, parts[0])
		}
		return subarray(ints[1:len(ints)-1], order, parts[0])
	case C.MPI_COMBINER_DARRAY:
		rank, axes := ints[1], ints[2]
		if large {
			return darray(rank, counts, ints[3:], parts[0])
		}
		return darray(rank, ints[3:3+axes], ints[3+axes:], parts[0])
	}
	if large {
		return construct(e.combiner, counts, counts, parts)
	}
	return construct(e.combiner, ints, addresses, parts)
}

// construct calls the constructor whose integer arguments are the head of n and
// whose displacements in bytes are the tail of bytes (MPI 4, section 5.1.13).
func construct[N, B datatype.Integer](combiner C.int, n []N, bytes []B, parts []*datatype.Def) (*datatype.Def, error) {
	tail := func(count N) []B { return bytes[len(bytes)-int(count):] }
	switch combiner {
	case C.MPI_COMBINER_DUP:
		return datatype.Dup(parts[0]), nil
	case C.MPI_COMBINER_CONTIGUOUS:
		return datatype.Contiguous(int64(n[0]), parts[0])
	case C.MPI_COMBINER_VECTOR:
		return datatype.Vector(int64(n[0]), int64(n[1]), int64(n[2]), parts[0])
	case C.MPI_COMBINER_HVECTOR:
		return datatype.HVector(int64(n[0]), int64(n[1]), int64(tail(1)[0]), parts[0])
	case C.MPI_COMBINER_INDEXED:
		return datatype.Indexed(n[1:][:n[0]], n[1+n[0]:], parts[0])
	case C.MPI_COMBINER_HINDEXED:
		return datatype.HIndexed(n[1:][:n[0]], tail(n[0]), parts[0])
	case C.MPI_COMBINER_INDEXED_BLOCK:
		return datatype.IndexedBlock(int64(n[1]), n[2:], parts[0])
	case C.MPI_COMBINER_HINDEXED_BLOCK:
		return datatype.HIndexedBlock(int64(n[1]), tail(n[0]), parts[0])
	case C.MPI_COMBINER_STRUCT:
		return datatype.Struct(n[1:][:n[0]], tail(n[0]), parts)
	case C.MPI_COMBINER_RESIZED:
		return datatype.Resized(parts[0], int64(bytes[0]), int64(bytes[1]))
	}
	return nil, fmt.Errorf("the datatype has combiner %d, which is not one of MPI 4's", combiner)
}

func orderOf(order C.int) datatype.Order {
	if order == C.MPI_ORDER_FORTRAN {
		return datatype.ColumnMajor
	}
	return datatype.RowMajor
}

// subarray takes the sizes, subsizes and starts, one after the other.
func subarray[N datatype.Integer](shape []N, order datatype.Order, t *datatype.Def) (*datatype.Def, error) {
	axes := len(shape) / 3
	return datatype.Subarray(shape[:axes], shape[axes:2*axes], shape[2*axes:], order, t)
}

// darray takes in rest the distributions, their arguments, the grid and the order.
func darray[N datatype.Integer](rank C.int, sizes []N, rest []C.int, t *datatype.Def) (*datatype.Def, error) {
	axes := len(sizes)
	dists := make([]datatype.Distribution, axes)
	for i := range dists {
		switch rest[i] {
		case C.MPI_DISTRIBUTE_BLOCK:
			dists[i].Spread = datatype.Block
		case C.MPI_DISTRIBUTE_CYCLIC:
			dists[i].Spread = datatype.Cyclic
		default:
			continue
		}
		if size := rest[axes+i]; size != C.MPI_DISTRIBUTE_DFLT_DARG {
			dists[i].Size = int64(size)
		}
	}
	return datatype.Darray(int64(rank), sizes, dists, rest[2*axes:3*axes], orderOf(rest[3*axes]), t)
}
