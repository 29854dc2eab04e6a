package filecopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// Move renames each source to target, or into it if it is a directory. Between
// backends it copies, and removes the source once the copy is durable.
func (c *Copier) Move(ctx context.Context, sources []string, target string) error {
	c.Recursive, c.moving = true, true
	return c.each(ctx, sources, target, lstat, c.move)
}

func (c *Copier) move(ctx context.Context, from, to string, info storage.Info) error {
	if isDots(from) || !isLink(info) && isRoot(from) {
		return fmt.Errorf("cannot move %s: name the directory from its parent", from)
	}
	older, err := lstat(ctx, to)
	exists := err == nil
	switch {
	case !exists && !errors.Is(err, fs.ErrNotExist):
		return err
	case exists && c.Keep:
		return nil
	case info.Mode.IsDir() && inside(to, from):
		return intoItself(from, to)
	case exists:
		if err := mayReplace(ctx, from, to, info, older); err != nil {
			return err
		}
	}
	err = storage.Rename(ctx, from, to)
	if err == nil {
		if exists && alike(info, older) {
			if _, err := lstat(ctx, from); err == nil { // a rename leaves two hard links of one file alone
				return sameError(from, to)
			}
		}
		return cmp.Or(syncParent(ctx, to), syncParent(ctx, from))
	}
	if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, syscall.EXDEV) {
		return err
	}

	defer c.seen.Clear()
	if isLink(older) && !isLink(info) { // a copy would write through it
		hidden := sibling.Beside(to)
		if err = c.copy(ctx, from, hidden, info); err == nil {
			err = cmp.Or(storage.Rename(context.WithoutCancel(ctx), hidden, to), syncParent(ctx, to))
		}
	} else {
		err = c.copy(ctx, from, to, info)
	}
	if err != nil {
		return err
	}
	// What has appeared or been written in the source meanwhile must not be lost.
	copied := func(name string, info storage.Info) error {
		before, seen := c.seen.Load(name)
		rewritten := !seen || !info.Modified.Equal(before.(time.Time))
		there, err := lstat(ctx, to+strings.TrimPrefix(name, from))
		if errors.Is(err, fs.ErrNotExist) || err == nil && !isLink(info) && (rewritten || there.Size != info.Size) {
			return fmt.Errorf("%s changed during the move", name)
		}
		return err
	}
	if info.Mode.IsDir() {
		err = removeTree(ctx, from, 0, copied)
	} else if info, err = lstat(ctx, from); err == nil {
		if err = copied(from, info); err == nil {
			err = storage.Remove(ctx, from)
		}
	}
	if err != nil {
		return fmt.Errorf("%s is copied to %s, but is not removed: %w", from, to, err)
	}
	return syncParent(ctx, from)
}

// mayReplace applies the rules of rename(2), so that they also hold between backends.
func mayReplace(ctx context.Context, from, to string, info, older storage.Info) error {
	switch {
	case info.Mode.IsDir() && older.Mode.IsDir():
		return entries(ctx, to, func(storage.Info) error {
			return fmt.Errorf("cannot move %s to %s: %w", from, to, syscall.ENOTEMPTY)
		})
	case info.Mode.IsDir():
		return fmt.Errorf("cannot replace the file %s with the directory %s", to, from)
	case older.Mode.IsDir():
		return fmt.Errorf("cannot replace the directory %s with the file %s", to, from)
	case isLink(older) && (!isLink(info) || path.Base(from) != path.Base(to)):
		return nil // only the link is lost
	}
	if isLink(info) && isLink(older) {
		// Nothing tells two links of one name and text from one that is reached in two ways.
		a, _ := storage.Readlink(ctx, from)
		if b, _ := storage.Readlink(ctx, to); a == b {
			return sameError(from, to)
		}
		return nil
	}
	led, err := storage.Stat(ctx, from)
	if err != nil {
		return nil
	}
	// Only between paths is it known where a link leads. Elsewhere it must not replace
	// a file that looks like its own, or both could be lost.
	_, fromLocal := localPath(from)
	_, toLocal := localPath(to)
	if isLink(info) && (!fromLocal || !toLocal) && alike(led, older) || sameFile(ctx, from, to, led, older) {
		return sameError(from, to)
	}
	return nil
}
