//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"fmt"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/mpiio"
)

// The kinds of access, as access.c names them.
const (
	readAt       = C.COLLIO_AT
	read         = C.COLLIO_POINTER
	readShared   = C.COLLIO_SHARED
	readOrdered  = C.COLLIO_ORDERED
	readAtAll    = readAt | C.COLLIO_ALL
	readAll      = read | C.COLLIO_ALL
	writeAt      = readAt | C.COLLIO_WRITE
	write        = read | C.COLLIO_WRITE
	writeShared  = readShared | C.COLLIO_WRITE
	writeOrdered = readOrdered | C.COLLIO_WRITE
	writeAtAll   = readAtAll | C.COLLIO_WRITE
	writeAll     = readAll | C.COLLIO_WRITE
)

func unknownAccess(how C.int) string {
	return fmt.Sprintf("collio: access.c asked for access %d, which this form of call lacks", how)
}

//export goTransfer
func goTransfer(a C.struct_collio_access) C.struct_collio_result {
	f, offset, b := fileAt(a.slot), int64(a.offset), bufferOf(&a)
	switch a.how {
	case readAt:
		return result(f.ReadAt(forever, offset, b))
	case writeAt:
		return result(f.WriteAt(forever, offset, b))
	case readAtAll:
		return result(f.ReadAtAll(forever, offset, b))
	case writeAtAll:
		return result(f.WriteAtAll(forever, offset, b))
	case read:
		return result(f.Read(forever, b))
	case write:
		return result(f.Write(forever, b))
	case readAll:
		return result(f.ReadAll(forever, b))
	case writeAll:
		return result(f.WriteAll(forever, b))
	case readShared:
		return result(f.ReadShared(forever, b))
	case writeShared:
		return result(f.WriteShared(forever, b))
	case readOrdered:
		return result(f.ReadOrdered(forever, b))
	case writeOrdered:
		return result(f.WriteOrdered(forever, b))
	}
	panic(unknownAccess(a.how))
}

func (f *file) start(how C.int, offset int64, b mpiio.Buffer) *mpiio.Request {
	switch how {
	case readAt:
		return f.StartReadAt(forever, offset, b)
	case writeAt:
		return f.StartWriteAt(forever, offset, b)
	case readAtAll:
		return f.StartReadAtAll(forever, offset, b)
	case writeAtAll:
		return f.StartWriteAtAll(forever, offset, b)
	case read:
		return f.StartRead(forever, b)
	case write:
		return f.StartWrite(forever, b)
	case readAll:
		return f.StartReadAll(forever, b)
	case writeAll:
		return f.StartWriteAll(forever, b)
	case readShared:
		return f.StartReadShared(forever, b)
	case writeShared:
		return f.StartWriteShared(forever, b)
	}
	panic(unknownAccess(how))
}

// holdForConversion keeps the type of an access that outlasts its call, if the
// program's conversion functions will be given its handle.
func (f *file) holdForConversion(handle C.MPI_Datatype) (held heldType) {
	if f.converts.Load() {
		if _, err := typeOf(handle); err == nil {
			held.replace(handle)
		}
	}
	return held
}

// refusal returns the error of a request that was turned down for its arguments.
// Errors of the transfer itself are left to the wait, however soon they come.
func refusal(r *mpiio.Request) error {
	select {
	case <-r.Done():
	default:
		return nil
	}
	if _, err := r.Wait(forever); err != nil {
		switch classOf(err) {
		case fault.Argument, fault.Buffer, fault.Count, fault.Type, fault.Access, fault.ReadOnly, fault.UnsupportedOperation:
			return err
		}
	}
	return nil
}

//export goStart
func goStart(a C.struct_collio_access, handle *C.MPI_Request) C.int {
	f := fileAt(a.slot)
	if handle == nil {
		// The other ranks of a collective call must hear of it.
		err := fault.New(fault.Argument, "the place for the request is a null pointer")
		f.start(a.how, int64(a.offset), mpiio.Invalid(err))
		return errorCode(err)
	}
	held := f.holdForConversion(a._type)
	transfer := f.start(a.how, int64(a.offset), bufferOf(&a))
	if a.how&C.COLLIO_ALL == 0 {
		if err := refusal(transfer); err != nil {
			held.release()
			return errorCode(err)
		}
	}

	finish := func() C.struct_collio_result {
		defer held.release()
		return result(transfer.Wait(forever))
	}
	request := C.collio_request_start(a.slot, handle)
	if request == nil {
		finish()
		return errorCode(fault.New(fault.Other, "the MPI library cannot make another request"))
	}
	select {
	case <-transfer.Done():
		C.collio_request_complete(request, finish())
	default:
		requests.Go(func() { C.collio_request_complete(request, finish()) })
	}
	return C.MPI_SUCCESS
}

func (f *file) begin(how C.int, offset int64, b mpiio.Buffer) error {
	switch how {
	case readAtAll:
		return f.ReadAtAllBegin(forever, offset, b)
	case writeAtAll:
		return f.WriteAtAllBegin(forever, offset, b)
	case readAll:
		return f.ReadAllBegin(forever, b)
	case writeAll:
		return f.WriteAllBegin(forever, b)
	case readOrdered:
		return f.ReadOrderedBegin(forever, b)
	case writeOrdered:
		return f.WriteOrderedBegin(forever, b)
	}
	panic(unknownAccess(how))
}

// goBegin holds the type until the next split collective, or the close: an end
// that fails may have been the wrong one, with the transfer still under way.
//
//export goBegin
func goBegin(a C.struct_collio_access) C.int {
	f := fileAt(a.slot)
	held := f.holdForConversion(a._type)
	err := f.begin(a.how, int64(a.offset), bufferOf(&a))
	if err == nil {
		f.mu.Lock()
		held, f.splitType = f.splitType, held
		f.mu.Unlock()
	}
	held.release()
	return errorCode(err)
}

//export goEnd
func goEnd(slot, how C.int) C.struct_collio_result {
	f := fileAt(slot)
	switch how {
	case readAtAll:
		return result(f.ReadAtAllEnd(forever))
	case writeAtAll:
		return result(f.WriteAtAllEnd(forever))
	case readAll:
		return result(f.ReadAllEnd(forever))
	case writeAll:
		return result(f.WriteAllEnd(forever))
	case readOrdered:
		return result(f.ReadOrderedEnd(forever))
	case writeOrdered:
		return result(f.WriteOrderedEnd(forever))
	}
	panic(unknownAccess(how))
}
