package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
)

// Copier is a [Driver] whose backend can copy a file by itself.
type Copier interface {
	// Copy does what the function [Copy] promises. It fails with
	// [errors.ErrUnsupported] if the paths are on different servers.
	Copy(ctx context.Context, from, to string, o Options) error
}

// Copy copies a file inside one backend, without the bytes passing through this
// process. The copy replaces to whole and durably, or not at all; o gives its
// permissions, class and striping. It fails with [errors.ErrUnsupported], having
// changed nothing, if the backend cannot or the names do not share one.
func Copy(ctx context.Context, from, to string, o Options) error {
	src, err := locate("copy", from)
	if err != nil {
		return err
	}
	dst, err := locate("copy", to)
	if err != nil {
		return err
	}
	c, ok := src.driver.(Copier)
	if !ok || src.scheme != dst.scheme {
		err := fmt.Errorf("%w from %s:// to %s://: read and write the file instead", errors.ErrUnsupported, src.scheme, dst.scheme)
		return &os.LinkError{Op: "copy", Old: from, New: to, Err: err}
	}
	return c.Copy(ctx, src.path, dst.path, o)
}
