package posix

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/adopt"
	"github.com/collio/collio/storage"
)

func init() {
	storage.Register("file", driver{})
	adopt.Posix = fromDescriptor
}

type driver struct{}

func (driver) Remove(ctx context.Context, path string) error {
	err := ctx.Err()
	if err == nil {
		err = afresh(path, func() error { return unix.Unlink(path) })
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: err}
	}
	return nil
}

func (driver) Rename(ctx context.Context, from, to string) error {
	err := ctx.Err()
	if err == nil {
		err = afresh(to, func() error { return afresh(from, func() error { return unix.Rename(from, to) }) })
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
