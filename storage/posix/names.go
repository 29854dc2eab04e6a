package posix

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/storage"
)

// pageLength is how many entries List holds at a time.
const pageLength = 256

func (driver) Stat(ctx context.Context, path string) (info storage.Info, err error) {
	err = onPath(ctx, "stat", path, func() error {
		fetchAttributes(path)
		found, err := os.Stat(path)
		if err == nil {
			info = localfs.Describe(found)
		}
		return err
	})
	return info, err
}

func (driver) List(ctx context.Context, path string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		var dir *os.File
		if err := onPath(ctx, "list", path, func() (err error) { dir, err = openDir(path); return err }); err != nil {
			yield(storage.Info{}, err)
			return
		}
		defer dir.Close()
		err := failure("list", path, func() error {
			for ctx.Err() == nil {
				page, err := localfs.Page(dir, pageLength, func(name string) (fs.FileInfo, error) { return os.Lstat(path + "/" + name) })
				if err != nil {
					return err
				}
				for _, info := range page {
					if !yield(info, nil) {
						return nil
					}
				}
			}
			return ctx.Err()
		}())
		if err != nil && !errors.Is(err, io.EOF) {
			yield(storage.Info{}, err)
		}
	}
}

func (driver) Mkdir(ctx context.Context, path string) error {
	return onPath(ctx, "mkdir", path, func() error { return os.Mkdir(path, 0o777) })
}

func (driver) RemoveDir(ctx context.Context, path string) error {
	return onPath(ctx, "rmdir", path, func() error { return unix.Rmdir(path) })
}

func (driver) SyncDir(ctx context.Context, path string) error {
	return onPath(ctx, "sync", path, func() error { return localfs.SyncDir(openDir(path)) })
}

func (driver) Readlink(ctx context.Context, path string) (target string, err error) {
	err = onPath(ctx, "readlink", path, func() (err error) {
		target, err = os.Readlink(path)
		return err
	})
	return target, err
}

func (driver) Symlink(ctx context.Context, target, path string) error {
	return onPath(ctx, "symlink", path, func() error { return unix.Symlink(target, path) })
}

// openDir refuses anything else, so that a FIFO cannot make it wait.
func openDir(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
}

// onPath makes a call unless ctx is done, and reports its failure as one of op.
func onPath(ctx context.Context, op, path string, call func() error) error {
	err := ctx.Err()
	if err == nil {
		err = afresh(path, call)
	}
	return failure(op, path, err)
}

func failure(op, path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}
