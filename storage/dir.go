package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
)

// Lister is a [Driver] that can list a directory.
type Lister interface {
	// List does what the function [List] promises.
	List(ctx context.Context, path string) iter.Seq2[Info, error]
}

// List yields the entries of one directory, without "." and "..", in the
// driver's own order. It fetches a page at a time, so its memory is bounded. An
// entry that is a symbolic link is described as one, not followed. An error is
// the last thing yielded; it is [errors.ErrUnsupported] if the driver cannot list.
//
// The caller may remove the entries that it has been given while it lists.
func List(ctx context.Context, name string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		l, at, err := ability[Lister]("list", name)
		if err != nil {
			yield(Info{}, err)
			return
		}
		for info, err := range l.List(ctx, at.path) {
			if !yield(info, at.explain(err)) || err != nil {
				return
			}
		}
	}
}

// DirMaker is a [Driver] that can make and remove directories.
type DirMaker interface {
	// Mkdir makes one directory. It fails with [fs.ErrExist] if the name is taken.
	Mkdir(ctx context.Context, path string) error
	// RemoveDir removes a directory that is empty.
	RemoveDir(ctx context.Context, path string) error
}

// Mkdir makes a directory in one that exists, or fails with [errors.ErrUnsupported].
func Mkdir(ctx context.Context, name string) error {
	d, at, err := ability[DirMaker]("mkdir", name)
	if err != nil {
		return err
	}
	return at.explain(d.Mkdir(ctx, at.path))
}

// RemoveDir removes an empty directory, or fails with [errors.ErrUnsupported].
func RemoveDir(ctx context.Context, name string) error {
	d, at, err := ability[DirMaker]("rmdir", name)
	if err != nil {
		return err
	}
	return at.explain(d.RemoveDir(ctx, at.path))
}

// DirSyncer is a [Driver] whose changes to names are not durable by themselves.
type DirSyncer interface {
	// SyncDir does what the function [SyncDir] promises.
	SyncDir(ctx context.Context, path string) error
}

// SyncDir returns once the names that were made, renamed or removed in a
// directory are on stable storage. For most drivers they are already.
func SyncDir(ctx context.Context, name string) error {
	at, err := locate("sync", name)
	if d, ok := at.driver.(DirSyncer); ok {
		return d.SyncDir(ctx, at.path)
	}
	return err
}

// ability returns the driver of name as a T, if it is one.
func ability[T any](op, name string) (able T, at location, err error) {
	if at, err = locate(op, name); err != nil {
		return able, at, err
	}
	able, ok := at.driver.(T)
	if !ok {
		err = &fs.PathError{Op: op, Path: name, Err: fmt.Errorf("%w for %s:// names", errors.ErrUnsupported, at.scheme)}
	}
	return able, at, err
}
