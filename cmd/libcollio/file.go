//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/mpiio"
)

// file is an open file, with the MPI objects that the program may ask for.
type file struct {
	*mpiio.File
	amode C.int
	group C.MPI_Group

	// converts says that the view calls the program's conversion functions.
	converts atomic.Bool

	// lastHints are those given last. Only collective calls use them.
	lastHints mpiio.Hints

	mu              sync.Mutex
	etype, filetype heldType // of the view
	splitType       heldType // of the split collective in progress
}

var files [C.COLLIO_SLOTS]atomic.Pointer[file]

// fileAt returns the file in a slot that C has checked.
func fileAt(slot C.int) *file { return files[slot].Load() }

//export goClose
func goClose(slot C.int) C.int { return errorCode(fileAt(slot).Close(forever)) }

// goForget frees what a closed file holds, and its slot.
//
//export goForget
func goForget(slot C.int) C.int {
	f := files[slot].Swap(nil)
	if f == nil { // the error handler has closed it
		return C.MPI_SUCCESS
	}
	f.etype.release()
	f.filetype.release()
	f.splitType.release()
	collectTypes()
	C.collio_slot_release(slot)
	return C.PMPI_Group_free(&f.group) //nolint:gocritic // the comparison is in what cgo generates
}

//export goSync
func goSync(slot C.int) C.int { return errorCode(fileAt(slot).Sync(forever)) }

//export goGetSize
func goGetSize(slot C.int, size *C.MPI_Offset) C.int {
	n, err := fileAt(slot).Size(forever)
	return store(size, n, err)
}

//export goSetSize
func goSetSize(slot C.int, size C.MPI_Offset) C.int {
	return errorCode(fileAt(slot).SetSize(forever, int64(size)))
}

//export goPreallocate
func goPreallocate(slot C.int, size C.MPI_Offset) C.int {
	return errorCode(fileAt(slot).Preallocate(forever, int64(size)))
}

//export goGetGroup
func goGetGroup(slot C.int, group *C.MPI_Group) C.int {
	own := fileAt(slot).group
	return C.PMPI_Group_excl(own, 0, new(C.int), group) // a copy, for the program to free
}

//export goMode
func goMode(slot C.int) C.int { return fileAt(slot).amode }

//export goAtomic
func goAtomic(slot C.int) bool { return fileAt(slot).Atomic() }

//export goSetAtomic
func goSetAtomic(slot C.int, on bool) C.int { return errorCode(fileAt(slot).SetAtomic(forever, on)) }

// whenceOf gives an unknown origin as one that mpiio refuses.
func whenceOf(whence C.int) int {
	switch whence {
	case C.MPI_SEEK_SET:
		return io.SeekStart
	case C.MPI_SEEK_CUR:
		return io.SeekCurrent
	case C.MPI_SEEK_END:
		return io.SeekEnd
	}
	return -1
}

//export goSeek
func goSeek(slot C.int, offset C.MPI_Offset, whence C.int) C.int {
	_, err := fileAt(slot).Seek(forever, int64(offset), whenceOf(whence))
	return errorCode(err)
}

//export goSeekShared
func goSeekShared(slot C.int, offset C.MPI_Offset, whence C.int) C.int {
	_, err := fileAt(slot).SeekShared(forever, int64(offset), whenceOf(whence))
	return errorCode(err)
}

//export goPosition
func goPosition(slot C.int, offset *C.MPI_Offset) C.int {
	n, err := fileAt(slot).Position()
	return store(offset, n, err)
}

//export goSharedPosition
func goSharedPosition(slot C.int, offset *C.MPI_Offset) C.int {
	n, err := fileAt(slot).SharedPosition(forever)
	return store(offset, n, err)
}

//export goByteOffset
func goByteOffset(slot C.int, offset C.MPI_Offset, byteOffset *C.MPI_Offset) C.int {
	n, err := fileAt(slot).ByteOffset(int64(offset))
	return store(byteOffset, n, err)
}
