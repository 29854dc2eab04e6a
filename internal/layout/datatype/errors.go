package datatype

import (
	"errors"
	"fmt"

	"github.com/collio/collio/internal/layout/chunk"
)

// Every error of a constructor wraps one of these.
var (
	ErrInvalid  = errors.New("invalid datatype argument")
	ErrOverflow = chunk.ErrOverflow
)

// classified is a message that matches a sentinel without repeating its text.
type classified struct {
	class   error
	message string
}

func (e *classified) Error() string { return e.message }
func (e *classified) Unwrap() error { return e.class }

func failure(class error, format string, args ...any) error {
	return &classified{class, fmt.Sprintf(format, args...)}
}

func invalid(op, format string, args ...any) error {
	return failure(ErrInvalid, op+": "+format, args...)
}

func negative(op, argument string, value int64) error {
	return invalid(op, "%s is %d; it must not be negative", argument, value)
}

func missing(op, argument string) error {
	return invalid(op, "%s is not set; pass a basic type or one that a constructor returned", argument)
}

func mismatch(op, a string, na int, b string, nb int) error {
	return invalid(op, "%s has %d entries but %s has %d; they must match", a, na, b, nb)
}

func overflow(op string) error {
	return failure(ErrOverflow, "%s: the size, a displacement or the extent does not fit in 64 bits", op)
}

// compileError restates an error of package chunk in terms of the constructor.
func compileError(op string, err error) error {
	switch {
	case errors.Is(err, chunk.ErrOverflow):
		return overflow(op)
	case errors.Is(err, chunk.ErrTooDeep):
		return invalid(op, "the layout nests more than %d deep; use one constructor with many blocks in place of a chain", chunk.MaxDepth)
	}
	return invalid(op, "%v", err)
}
