package filecopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// Remover removes names. It never follows a symbolic link.
type Remover struct {
	// Recursive allows any directory, and Empty those with nothing in them.
	Recursive, Empty bool
	// Force means that a name that does not exist is no error.
	Force bool
}

// Remove removes one name.
func (r Remover) Remove(ctx context.Context, given string) error {
	name := trim(given)
	info, err := lstat(ctx, name)
	switch err = cmp.Or(err, mustBeDir("remove", given, info)); {
	case r.Force && errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
	case !info.Mode.IsDir():
		err = storage.Remove(ctx, name)
	case !r.Recursive && !isDots(name) && isArray(ctx, name, info):
		err = subfile.Remove(ctx, name)
	case r.Empty && !r.Recursive:
		err = storage.RemoveDir(ctx, name)
	case isDots(name) || isRoot(name):
		err = fmt.Errorf(`will not remove %s: it is ".", ".." or the top of its storage; name what is in it`, given)
	case r.Recursive:
		err = removeTree(ctx, name, 0, nil)
	default:
		err = fmt.Errorf("%s is a directory: add -r to remove it", given)
	}
	if err != nil {
		return err
	}
	return syncParent(ctx, name)
}

// removeTree removes all that it can of a directory, and returns the first
// failure. If check is not nil, a file that it fails stays.
func removeTree(ctx context.Context, dir string, depth int, check func(name string, info storage.Info) error) error {
	if depth > maxDepth+1 { // one more than a copy can have made
		return fmt.Errorf("%s: %w", dir, errTooDeep)
	}
	var files errgroup.Group
	files.SetLimit(DefaultJobs)
	var below error
	err := entries(ctx, dir, func(info storage.Info) error {
		name := join(dir, info.Name)
		if info.Mode.IsDir() {
			below = cmp.Or(below, removeTree(ctx, name, depth+1, check))
			return ctx.Err()
		}
		files.Go(func() error {
			if check != nil {
				if err := check(name, info); err != nil {
					return err
				}
			}
			return unlessGone(storage.Remove(ctx, name))
		})
		return ctx.Err()
	})
	if err := cmp.Or(unlessGone(err), files.Wait(), below); err != nil {
		return err
	}
	// In an object store a directory goes with its last file.
	return unlessGone(storage.RemoveDir(ctx, dir))
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
