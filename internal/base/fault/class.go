// Package fault classifies errors as MPI does, and carries them between ranks
// so that errors.Is gives the same answers on every rank.
package fault

import (
	"context"
	"errors"
	"io/fs"
	"syscall"
)

// Class is one of MPI's error classes. It is itself an error, to be matched
// with errors.Is. Package mpiio exports it, so any method added here is API.
type Class uint8

// The classes. Programs can see their numbers, so new ones go at the end.
const (
	Other Class = iota
	Access
	Mode
	BadFile
	File
	FileExists
	FileInUse
	NoSuchFile
	NoSpace
	Quota
	ReadOnly
	IO
	NotSame
	Conversion
	DuplicateRepresentation
	UnsupportedRepresentation
	UnsupportedOperation
	Argument
	Buffer
	Count
	Type
	Hint
	Request
	Canceled
	classes
)

var classText = [classes]string{
	Other:                     "unclassified error",
	Access:                    "permission denied",
	Mode:                      "invalid access mode",
	BadFile:                   "invalid file name",
	File:                      "invalid file handle",
	FileExists:                "file exists",
	FileInUse:                 "file is in use",
	NoSuchFile:                "no such file",
	NoSpace:                   "no space left",
	Quota:                     "quota exceeded",
	ReadOnly:                  "read-only file or file system",
	IO:                        "I/O error",
	NotSame:                   "ranks disagree in a collective call",
	Conversion:                "data conversion failed",
	DuplicateRepresentation:   "representation is already registered",
	UnsupportedRepresentation: "unknown representation",
	UnsupportedOperation:      "unsupported operation",
	Argument:                  "invalid argument",
	Buffer:                    "invalid buffer",
	Count:                     "invalid count",
	Type:                      "invalid datatype",
	Hint:                      "invalid hint",
	Request:                   "invalid request",
	Canceled:                  "canceled",
}

func (c Class) Error() string {
	if c >= classes {
		c = Other
	}
	return classText[c]
}

// causes gives the class of each well-known error; the first match decides.
// These are also the errors that still match after a trip between ranks.
var causes = [...]struct {
	err   error
	class Class
}{
	{context.Canceled, Canceled},
	{context.DeadlineExceeded, Canceled},
	{syscall.ENOSPC, NoSpace},
	{syscall.EFBIG, NoSpace},
	{syscall.EDQUOT, Quota},
	{syscall.EROFS, ReadOnly},
	{syscall.ENAMETOOLONG, BadFile},
	{syscall.ENOTDIR, BadFile},
	{syscall.EISDIR, BadFile},
	{syscall.ELOOP, BadFile},
	{syscall.ETXTBSY, FileInUse},
	{syscall.EBUSY, FileInUse},
	{fs.ErrNotExist, NoSuchFile},
	{fs.ErrExist, FileExists},
	{fs.ErrPermission, Access},
	{fs.ErrClosed, File},
	{fs.ErrInvalid, BadFile},
	{errors.ErrUnsupported, UnsupportedOperation},
}

// Classify returns the class of err. An error that nothing has classified and
// that has no well-known cause is an I/O error.
func Classify(err error) Class {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Class
	}
	if c, ok := errors.AsType[Class](err); ok {
		return c
	}
	for _, c := range causes {
		if errors.Is(err, c.err) {
			return c.class
		}
	}
	return IO
}
