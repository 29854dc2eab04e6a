//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"unsafe"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/datarep"
	"github.com/collio/collio/internal/layout/datatype"
)

// representationName spells a built-in name as mpiio does. ROMIO takes them in
// capitals too, and Fortran programs rely on it.
func representationName(name string) string {
	if lower := strings.ToLower(name); !isRegistered(lower) {
		return lower
	}
	return name
}

// isRegistered reports whether name is other than those of the standard.
func isRegistered(name string) bool {
	return name != "native" && name != "internal" && name != "external32"
}

//export goRegisterDatarep
func goRegisterDatarep(cName *C.char, rep C.struct_collio_datarep) C.int {
	name := representationName(C.GoString(cName))
	if len(name) >= C.MPI_MAX_DATAREP_STRING {
		return errorCode(fault.New(fault.Argument, "MPI_Register_datarep: the name has %d bytes; the most is %d",
			len(name), C.MPI_MAX_DATAREP_STRING-1))
	}
	var read, write func(datarep.Conversion) error
	if rep.read != nil {
		read = func(c datarep.Conversion) error { return convert(rep, 0, c) }
	}
	if rep.write != nil {
		write = func(c datarep.Conversion) error { return convert(rep, 1, c) }
	}
	size := func(basic *datatype.Def) (int64, error) { return fileExtent(rep, basic) }

	switch err := datarep.Register(datarep.Callbacks(name, size, read, write)); {
	case errors.Is(err, datarep.ErrDuplicate):
		return errorCode(fault.New(fault.DuplicateRepresentation, "MPI_Register_datarep: %w", err))
	case err != nil:
		return errorCode(fault.New(fault.Argument, "MPI_Register_datarep: %w", err))
	}
	return C.MPI_SUCCESS
}

// handleOf returns the datatype that t was decoded from. Only mpiio's own
// default, the byte, comes without one.
func handleOf(t *datatype.Def) C.MPI_Datatype {
	if handle, ok := t.Tag().(C.MPI_Datatype); ok {
		return handle
	}
	return byteType()
}

func fileExtent(rep C.struct_collio_datarep, basic *datatype.Def) (int64, error) {
	var extent C.MPI_Aint
	if code := C.collio_datarep_extent(rep, handleOf(basic), &extent); code != C.MPI_SUCCESS {
		return 0, fmt.Errorf("the program's extent function returned %d", code)
	}
	return int64(extent), nil
}

func convert(rep C.struct_collio_datarep, writing C.int, c datarep.Conversion) error {
	buffer := uintptr(unsafe.Pointer(unsafe.SliceData(c.Memory))) + uintptr(c.Origin)
	code := C.collio_datarep_convert(rep, writing, C.uintptr_t(buffer), handleOf(c.Type), C.int(c.Count),
		unsafe.Pointer(unsafe.SliceData(c.File)), C.MPI_Offset(c.Position))
	if code != C.MPI_SUCCESS {
		return fmt.Errorf("the program's conversion function returned %d", code)
	}
	return nil
}
