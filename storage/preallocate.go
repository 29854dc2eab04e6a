package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
)

// Preallocator is a [File] that can allocate space without writing to it.
type Preallocator interface {
	// Preallocate does what the function [Preallocate] promises, or fails with
	// [errors.ErrUnsupported] to ask for the fallback.
	Preallocate(ctx context.Context, size int64) error
}

// Preallocate allocates space for the first size bytes of f, as
// MPI_File_preallocate does. A shorter file is extended with zeros; no content
// is lost, and the file never shrinks.
//
// Where the driver cannot do that itself, the bytes are read and written again,
// so nothing else may write to the file meanwhile. If f is not readable, holes
// before its present end then stay holes.
func Preallocate(ctx context.Context, f File, size int64) error {
	if size < 0 {
		return fmt.Errorf("preallocate: %w: size %d is negative", fs.ErrInvalid, size)
	}
	if p, ok := f.(Preallocator); ok {
		if err := p.Preallocate(ctx, size); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return rewrite(ctx, f, size)
}

// rewrite writes every byte of [0, size) with the value that it has, or zero.
func rewrite(ctx context.Context, f File, size int64) error {
	const step = 4 << 20
	end, err := f.Size(ctx)
	if err != nil {
		return err
	}
	var at int64
	if !f.Traits().Readable {
		at = end
	}
	buffer := make([]byte, min(step, size))
	for at < size {
		n := min(step, size-at)
		d := IOD{Memory: [][]byte{buffer[:n]}, File: []Extent{{at, n}}}
		var got IOR
		if at < end {
			if got, err = f.ReadList(ctx, d); err != nil {
				return err
			}
		}
		clear(buffer[got.Moved:n])
		if _, err := f.WriteList(ctx, d); err != nil {
			return err
		}
		at += n
	}
	return nil
}
