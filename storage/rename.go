package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
)

// Renamer is a [Driver] that can rename a file in one step.
type Renamer interface {
	// Rename gives the file a new path, replacing any file that has it.
	Rename(ctx context.Context, from, to string) error
}

// Rename atomically gives a file a new name, replacing any file that has it.
// It fails with [errors.ErrUnsupported] if the names have different schemes or
// their driver cannot rename.
func Rename(ctx context.Context, from, to string) error {
	src, err := locate("rename", from)
	if err != nil {
		return err
	}
	dst, err := locate("rename", to)
	if err != nil {
		return err
	}
	r, ok := src.driver.(Renamer)
	if !ok || src.scheme != dst.scheme {
		err := fmt.Errorf("%w from %s:// to %s://: copy the file instead", errors.ErrUnsupported, src.scheme, dst.scheme)
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return r.Rename(ctx, src.path, dst.path)
}
