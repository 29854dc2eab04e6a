package npy

import (
	"context"
	"errors"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// withFile opens a file on every rank, uses it and closes it. All ranks return
// the first error, even if only one of them met it.
func withFile(ctx context.Context, c transport.Comm, name string, mode mpiio.Mode, hints mpiio.Hints, use func(*mpiio.File) error) error {
	f, opening := mpiio.Open(ctx, c, name, mode, hints)
	err := agree.Error(ctx, c, unnamed(opening))
	if err == nil {
		err = agree.Error(ctx, c, unnamed(use(f)))
	}
	var closing error
	if err != nil { // so that a joint file publishes nothing
		failed, cancel := context.WithCancel(ctx)
		cancel()
		ctx = failed
	}
	if opening == nil {
		closing = f.Close(ctx)
	}
	if err != nil {
		return err
	}
	return agree.Error(ctx, c, unnamed(closing))
}

// unnamed drops the operation and file from an error of mpiio's: the caller
// knows of neither.
func unnamed(err error) error {
	if e, ok := errors.AsType[*mpiio.Error](err); ok {
		return &fault.Error{Class: e.Class, Rank: e.Rank, Err: e.Err}
	}
	return err
}

// named gives err the form that callers see.
func named(op, name string, c transport.Comm, err error) error {
	if err == nil {
		return nil
	}
	e := fault.From(c.Rank(), err)
	return &mpiio.Error{Op: op, File: name, Rank: e.Rank, Class: e.Class, Err: e.Err}
}
