//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"errors"
	"strings"
	"unsafe"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/mpiio"
)

var mpiClasses = map[fault.Class]C.int{
	fault.Access:                    C.MPI_ERR_ACCESS,
	fault.Mode:                      C.MPI_ERR_AMODE,
	fault.BadFile:                   C.MPI_ERR_BAD_FILE,
	fault.File:                      C.MPI_ERR_FILE,
	fault.FileExists:                C.MPI_ERR_FILE_EXISTS,
	fault.FileInUse:                 C.MPI_ERR_FILE_IN_USE,
	fault.NoSuchFile:                C.MPI_ERR_NO_SUCH_FILE,
	fault.NoSpace:                   C.MPI_ERR_NO_SPACE,
	fault.Quota:                     C.MPI_ERR_QUOTA,
	fault.ReadOnly:                  C.MPI_ERR_READ_ONLY,
	fault.IO:                        C.MPI_ERR_IO,
	fault.NotSame:                   C.MPI_ERR_NOT_SAME,
	fault.Conversion:                C.MPI_ERR_CONVERSION,
	fault.DuplicateRepresentation:   C.MPI_ERR_DUP_DATAREP,
	fault.UnsupportedRepresentation: C.MPI_ERR_UNSUPPORTED_DATAREP,
	fault.UnsupportedOperation:      C.MPI_ERR_UNSUPPORTED_OPERATION,
	fault.Argument:                  C.MPI_ERR_ARG,
	fault.Buffer:                    C.MPI_ERR_BUFFER,
	fault.Count:                     C.MPI_ERR_COUNT,
	fault.Type:                      C.MPI_ERR_TYPE,
	fault.Hint:                      C.MPI_ERR_INFO_VALUE,
	fault.Request:                   C.MPI_ERR_REQUEST,
}

func classOf(err error) fault.Class {
	if e, ok := errors.AsType[*mpiio.Error](err); ok {
		return e.Class
	}
	return fault.Classify(err)
}

// classified makes the class of an error of mpiio's known to package fault.
func classified(err error) error {
	if err == nil {
		return nil
	}
	return fault.New(classOf(err), "%w", err)
}

// maxMessage is the longest message that both MPI libraries keep whole.
const maxMessage = 254

// errorCode returns an MPI error code with err's class and message.
func errorCode(err error) C.int {
	if err == nil {
		return C.MPI_SUCCESS
	}
	class, ok := mpiClasses[classOf(err)]
	if !ok {
		class = C.MPI_ERR_OTHER
	}
	text := C.CString(abridge(err.Error()))
	defer C.free(unsafe.Pointer(text))
	return C.collio_error_code(class, text)
}

// abridge cuts the middle from a long message, where the file's name is: the
// operation comes before it and the cause after.
func abridge(message string) string {
	const head, gap = 60, "..."
	if len(message) <= maxMessage {
		return message
	}
	tail := message[len(message)-(maxMessage-head-len(gap)):]
	return strings.ToValidUTF8(message[:head]+gap+tail, "")
}

func result(bytes int64, err error) C.struct_collio_result {
	return C.struct_collio_result{bytes: C.MPI_Count(bytes), code: errorCode(err)}
}

// store puts a call's answer where the program asked, unless the call failed.
func store(to *C.MPI_Offset, value int64, err error) C.int {
	if err == nil {
		*to = C.MPI_Offset(value)
	}
	return errorCode(err)
}
