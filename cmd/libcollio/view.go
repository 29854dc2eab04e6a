//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"cmp"
	"errors"
	"unsafe"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

//export goSetView
func goSetView(slot C.int, displacement C.MPI_Offset, etype, filetype C.MPI_Datatype, datarep *C.char, info C.MPI_Info) C.int {
	f := fileAt(slot)
	element, elementErr := typeOf(etype)
	tile, tileErr := typeOf(filetype)
	view := mpiio.View{
		Displacement:   int64(displacement),
		Etype:          public(element),
		Filetype:       public(tile),
		Representation: representationName(C.GoString(datarep)),
	}
	if displacement == C.MPI_DISPLACEMENT_CURRENT {
		view.Displacement = mpiio.CurrentDisplacement
	}
	// A rank with a bad argument takes part with one that mpiio refuses in the same class.
	bad := cmp.Or(elementErr, tileErr)
	if bad != nil {
		view.Etype, _ = chunkmap.Contiguous(0, chunkmap.Byte)
	}
	view.Representation = cmp.Or(view.Representation, "(no name)")
	given := f.newHints(info)
	err := f.SetViewAndHints(forever, view, given)
	if e, ok := errors.AsType[*mpiio.Error](err); ok && e.Op == "SetView" {
		return errorCode(cmp.Or(bad, err))
	}

	f.converts.Store(isRegistered(view.Representation))
	f.mu.Lock()
	f.etype.replace(etype)
	f.filetype.replace(filetype)
	f.mu.Unlock()
	return errorCode(f.settleHints(given, err))
}

//export goGetView
func goGetView(slot C.int, displacement *C.MPI_Offset, etype, filetype *C.MPI_Datatype, datarep *C.char) C.int {
	f := fileAt(slot)
	view := f.View()
	*displacement = C.MPI_Offset(view.Displacement)
	name := view.Representation + "\x00"
	copy(unsafe.Slice((*byte)(unsafe.Pointer(datarep)), len(name)), name)

	f.mu.Lock()
	defer f.mu.Unlock()
	*etype, *filetype = f.etype.duplicate(), f.filetype.duplicate()
	return C.MPI_SUCCESS
}

//export goTypeExtent
func goTypeExtent(slot C.int, handle C.MPI_Datatype) C.struct_collio_result {
	t, err := typeOf(handle)
	if err != nil {
		return result(0, err)
	}
	return result(fileAt(slot).TypeExtent(public(t)))
}
