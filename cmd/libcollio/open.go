//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"cmp"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/client"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

var modes = [...]struct {
	mpi  C.int
	ours mpiio.Mode
}{
	{C.MPI_MODE_RDONLY, mpiio.ReadOnly},
	{C.MPI_MODE_RDWR, mpiio.ReadWrite},
	{C.MPI_MODE_WRONLY, mpiio.WriteOnly},
	{C.MPI_MODE_CREATE, mpiio.Create},
	{C.MPI_MODE_EXCL, mpiio.Exclusive},
	{C.MPI_MODE_DELETE_ON_CLOSE, mpiio.DeleteOnClose},
	{C.MPI_MODE_UNIQUE_OPEN, mpiio.UniqueOpen},
	{C.MPI_MODE_SEQUENTIAL, mpiio.Sequential},
	{C.MPI_MODE_APPEND, mpiio.Append},
}

func modeOf(amode C.int) (mpiio.Mode, error) {
	var mode mpiio.Mode
	for _, m := range modes {
		if amode&m.mpi != 0 {
			mode |= m.ours
			amode &^= m.mpi
		}
	}
	if amode != 0 {
		return 0, fault.New(fault.Mode, "MPI_File_open: the access mode has unknown bits %#x; combine only MPI_MODE_ constants", uint32(amode))
	}
	return mode, nil
}

// goOpen adds what existing programs expect of an open, and mpiio does not
// promise: no rank touches the file until all have called, and all fail together.
//
//export goOpen
func goOpen(comm C.MPI_Comm, fortranComm C.MPI_Fint, name *C.char, amode C.int, info C.MPI_Info, handle *C.MPI_File) C.int {
	group, err := world.Group(int(fortranComm))
	if err != nil {
		return errorCode(err)
	}
	mode, bad := modeOf(amode)
	path, foreign := fileName(C.GoString(name))
	slot := C.collio_slot_take()
	switch {
	case handle == nil:
		bad = fault.New(fault.Argument, "MPI_File_open: the place for the handle is a null pointer")
	case slot == C.COLLIO_NO_SLOT:
		bad = fault.New(fault.Other, "MPI_File_open: %d files are open already; close some", len(files)-1)
	case bad == nil:
		bad = cmp.Or(foreign, refreshEnvironment())
	}
	var opened *mpiio.File
	ranks, given := transport.Comm(fabric.HandleOf(group)), hintsOf(info)
	try := func(hints mpiio.Hints) (err error) {
		opened, err = mpiio.Open(client.Together(forever, classified(bad)), ranks, path, mode, hints)
		return err
	}
	err = forgiving(ranks, given, try(given), try)
	if err != nil {
		if slot != C.COLLIO_NO_SLOT {
			C.collio_slot_release(slot)
		}
		return errorCode(err)
	}

	f := &file{File: opened, amode: amode, lastHints: given}
	C.PMPI_Comm_group(comm, &f.group) //nolint:gocritic // the comparison is in what cgo generates
	files[slot].Store(f)
	*handle = C.collio_file_of(slot)
	if v := verbose.value(); v != "" && v != "0" && group.Rank() == 0 {
		announce(opened)
	}
	return C.MPI_SUCCESS
}

func announce(f *mpiio.File) {
	inForce := f.Hints()
	unused := inForce["collio_unused"]
	if unused != "" {
		unused = "; unused hints: " + unused
	}
	say("opened %q; ranks: %d; aggregator ranks: %s%s", f.Name(), f.Comm().Size(), inForce["collio_aggregators"], unused)
}

// goDelete heeds the hints that name an archive, or it would delete a plain file
// in place of the member.
//
//export goDelete
func goDelete(name *C.char, info C.MPI_Info) C.int {
	path, err := fileName(C.GoString(name))
	if err = cmp.Or(err, refreshEnvironment()); err != nil {
		return errorCode(err)
	}
	return errorCode(mpiio.Delete(forever, path, hintsOf(info)))
}
