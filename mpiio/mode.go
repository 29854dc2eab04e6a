package mpiio

import (
	"math/bits"
	"strings"

	"github.com/collio/collio/internal/base/fault"
)

// Mode says how a file is opened: exactly one of ReadOnly, ReadWrite and
// WriteOnly, and any of the rest.
type Mode uint

// The access modes.
const (
	ReadOnly  Mode = 1 << iota
	ReadWrite      // not with Sequential
	WriteOnly
	Create    // create the file if it is missing; not with ReadOnly
	Exclusive // with Create, fail if the file exists; not with ReadOnly
	DeleteOnClose
	UniqueOpen // a promise that nobody else has the file open
	Sequential // only the shared pointer is used, and only forwards
	Append     // the file pointers start at the end of the file
	modeLimit
)

var modeNames = [...]string{
	"ReadOnly", "ReadWrite", "WriteOnly", "Create", "Exclusive", "DeleteOnClose", "UniqueOpen", "Sequential", "Append",
}

func (m Mode) String() string {
	var names []string
	for i, name := range modeNames {
		if m&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	if m == 0 || m >= modeLimit {
		names = append(names, "invalid")
	}
	return strings.Join(names, "|")
}

func (m Mode) check() error {
	switch {
	case m >= modeLimit:
		return fault.New(ErrMode, "mode %#x has bits that mean nothing", uint(m))
	case bits.OnesCount(uint(m&(ReadOnly|ReadWrite|WriteOnly))) != 1:
		return fault.New(ErrMode, "mode %v must have exactly one of ReadOnly, ReadWrite and WriteOnly", m)
	case m&ReadOnly != 0 && m&(Create|Exclusive) != 0:
		return fault.New(ErrMode, "mode %v: a ReadOnly file cannot be created", m)
	case m&ReadWrite != 0 && m&Sequential != 0:
		return fault.New(ErrMode, "mode %v: a Sequential file is either ReadOnly or WriteOnly", m)
	}
	return nil
}

// allows returns an error unless m permits a write, or a read.
func (m Mode) allows(write bool) error {
	switch {
	case write && m&ReadOnly != 0:
		return fault.New(ErrReadOnly, "the file is open for reading only")
	case !write && m&WriteOnly != 0:
		return fault.New(ErrAccess, "the file is open for writing only")
	}
	return nil
}

// allowsSeeking returns an error if m permits only the shared pointer's advance.
func (m Mode) allowsSeeking() error {
	if m&Sequential != 0 {
		return fault.New(ErrUnsupportedOperation, "a Sequential file takes only shared and ordered reads and writes")
	}
	return nil
}
