//go:build mpi

package main

/*
#include "collio.h"
static inline MPI_Datatype byte_type(void) { return MPI_BYTE; }
*/
import "C"

// heldType keeps a datatype alive after the program has freed it. MPI_Type_dup
// would too, but Open MPI copies the whole description for that; a type made of
// none of its items costs nothing. The zero value stands for MPI_BYTE.
type heldType struct {
	handle C.MPI_Datatype // the type itself if it is predefined, else its holder
	holder bool
}

// replace holds a type that has been decoded, in place of the present one.
func (h *heldType) replace(handle C.MPI_Datatype) {
	old := *h
	*h = heldType{handle: handle}
	if predefined.find(handle) == nil {
		h.holder = true
		C.PMPI_Type_contiguous(0, handle, &h.handle) //nolint:gocritic // the comparison is in what cgo generates
	}
	old.release()
}

func (h *heldType) release() {
	if h.holder {
		handle := h.handle
		C.PMPI_Type_free(&handle) //nolint:gocritic // the comparison is in what cgo generates
	}
	*h = heldType{}
}

// duplicate returns the type, committed. The program frees it unless it is predefined.
func (h *heldType) duplicate() C.MPI_Datatype {
	switch {
	case *h == heldType{}:
		return byteType()
	case !h.holder:
		return h.handle
	}
	var count C.int
	var inner C.MPI_Datatype
	C.collio_type_contents(h.handle, C.collio_type_envelope(h.handle), &count, nil, nil, &inner) //nolint:gocritic // the comparison is in what cgo generates
	if isDerived(C.collio_type_envelope(inner).combiner) {
		C.PMPI_Type_commit(&inner) //nolint:gocritic // the comparison is in what cgo generates
	}
	return inner
}

func byteType() C.MPI_Datatype { return C.byte_type() }
