package fault

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"
)

// Here stands for the rank that holds the error, until From names one.
const Here = -1

// maxText bounds the message of an error that is sent to another rank.
const maxText = 8 << 10

// Error is a cause with its class and the rank on which it arose.
type Error struct {
	Class Class
	Rank  int
	Err   error
}

func (e *Error) Error() string { return e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// Is matches the error's class.
func (e *Error) Is(target error) bool { return target == error(e.Class) }

// New formats an error of the given class, as fmt.Errorf does.
func New(class Class, format string, args ...any) error {
	return &Error{Class: class, Rank: Here, Err: fmt.Errorf(format, args...)}
}

// From classifies err and, unless it names a rank already, ascribes it to rank.
func From(rank int, err error) *Error {
	e, direct := err.(*Error) //nolint:errorlint // a wrapper's own text must be kept
	if direct {
		err = e.Err
	} else {
		e, _ = errors.AsType[*Error](err)
	}
	if e == nil {
		return &Error{Class: Classify(err), Rank: rank, Err: err}
	}
	if e.Rank != Here {
		rank = e.Rank
	}
	return &Error{Class: e.Class, Rank: rank, Err: err}
}

const headerSize = 1 + 4 + 4 + 4 // class, rank, errno, a bit for each matching cause

// Encode returns the wire form of err, ascribed as by From. A nil error is empty.
func Encode(rank int, err error) []byte {
	if err == nil {
		return nil
	}
	e := From(rank, err)
	errno, _ := errors.AsType[syscall.Errno](err)
	var matches uint32
	for i, c := range causes {
		if errors.Is(err, c.err) {
			matches |= 1 << i
		}
	}
	b := []byte{byte(e.Class)}
	b = binary.LittleEndian.AppendUint32(b, uint32(e.Rank))
	b = binary.LittleEndian.AppendUint32(b, uint32(errno))
	b = binary.LittleEndian.AppendUint32(b, matches)
	text := e.Error()
	return append(b, text[:min(len(text), maxText)]...)
}

// Decode returns the error that Encode was given.
func Decode(b []byte) error {
	if len(b) == 0 {
		return nil
	}
	if len(b) < headerSize || Class(b[0]) >= classes {
		return New(Other, "another rank sent a damaged error report")
	}
	r := &remote{text: string(b[headerSize:])}
	if errno := binary.LittleEndian.Uint32(b[5:]); errno != 0 {
		r.causes = append(r.causes, syscall.Errno(errno))
	}
	matches := binary.LittleEndian.Uint32(b[9:])
	for i, c := range causes {
		if matches&(1<<i) != 0 {
			r.causes = append(r.causes, c.err)
		}
	}
	return &Error{Class: Class(b[0]), Rank: int(int32(binary.LittleEndian.Uint32(b[1:]))), Err: r}
}

// remote stands for an error that arose in another process.
type remote struct {
	text   string
	causes []error
}

func (r *remote) Error() string { return r.text }

func (r *remote) Unwrap() []error { return r.causes }
