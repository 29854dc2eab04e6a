package mpiio

import (
	"fmt"

	"github.com/collio/collio/internal/base/fault"
)

// Class is one of MPI's error classes. It is an error, and has no other method:
// match it with [errors.Is]. Its numeric value is not MPI's.
type Class = fault.Class

// The error classes, with their names in MPI.
const (
	ErrAccess                    = fault.Access                    // MPI_ERR_ACCESS
	ErrMode                      = fault.Mode                      // MPI_ERR_AMODE
	ErrBadFile                   = fault.BadFile                   // MPI_ERR_BAD_FILE
	ErrFile                      = fault.File                      // MPI_ERR_FILE
	ErrFileExists                = fault.FileExists                // MPI_ERR_FILE_EXISTS
	ErrFileInUse                 = fault.FileInUse                 // MPI_ERR_FILE_IN_USE
	ErrNoSuchFile                = fault.NoSuchFile                // MPI_ERR_NO_SUCH_FILE
	ErrNoSpace                   = fault.NoSpace                   // MPI_ERR_NO_SPACE
	ErrQuota                     = fault.Quota                     // MPI_ERR_QUOTA
	ErrReadOnly                  = fault.ReadOnly                  // MPI_ERR_READ_ONLY
	ErrIO                        = fault.IO                        // MPI_ERR_IO
	ErrNotSame                   = fault.NotSame                   // MPI_ERR_NOT_SAME
	ErrConversion                = fault.Conversion                // MPI_ERR_CONVERSION
	ErrDuplicateRepresentation   = fault.DuplicateRepresentation   // MPI_ERR_DUP_DATAREP
	ErrUnsupportedRepresentation = fault.UnsupportedRepresentation // MPI_ERR_UNSUPPORTED_DATAREP
	ErrUnsupportedOperation      = fault.UnsupportedOperation      // MPI_ERR_UNSUPPORTED_OPERATION
	ErrArgument                  = fault.Argument                  // MPI_ERR_ARG
	ErrBuffer                    = fault.Buffer                    // MPI_ERR_BUFFER
	ErrCount                     = fault.Count                     // MPI_ERR_COUNT
	ErrType                      = fault.Type                      // MPI_ERR_TYPE
	ErrHint                      = fault.Hint                      // MPI_ERR_INFO_VALUE
	ErrRequest                   = fault.Request                   // MPI_ERR_REQUEST
	ErrCanceled                  = fault.Canceled                  // a context ended
	ErrOther                     = fault.Other                     // MPI_ERR_OTHER
)

// Error is every error of this package. [errors.Is] matches its class, and
// also well-known causes such as [io/fs.ErrNotExist], an errno or
// [context.Canceled], even if they arose in another process.
type Error struct {
	Op    string // the function or method
	File  string
	Rank  int // on which it arose, in the file's communicator; -1 if there is none
	Class Class
	Err   error
}

func (e *Error) Error() string {
	where := e.Op
	if e.File != "" {
		where += fmt.Sprintf(" %.1024q", e.File)
	}
	if e.Rank >= 0 {
		where += fmt.Sprintf(": rank %d", e.Rank)
	}
	return where + ": " + e.Err.Error()
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// Is reports whether target is e's class.
func (e *Error) Is(target error) bool { return target == error(e.Class) }

func newError(op, file string, rank int, err error) error {
	if err == nil {
		return nil
	}
	f := fault.From(rank, err)
	return &Error{Op: op, File: file, Rank: f.Rank, Class: f.Class, Err: f.Err}
}

func (f *File) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	return newError(op, f.name, f.comm.Rank(), err)
}
