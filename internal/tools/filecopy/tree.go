package filecopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// maxErrors is how many failures a copy into an existing directory goes past.
const maxErrors = 100

// tree is a directory that is being filled.
type tree struct {
	*Copier
	ctx    context.Context
	stop   context.CancelFunc
	target string
	// hidden, unless empty, is where a new tree is built before it is renamed.
	hidden string
	files  errgroup.Group

	mu   sync.Mutex
	errs []error
}

// build calls fill to fill the directory target. One that is new is built under
// a hidden name, if its storage can rename, and so appears whole or not at all.
func (c *Copier) build(ctx context.Context, target string, info storage.Info, fill func(t *tree, root string) error) error {
	t := &tree{Copier: c, target: target}
	t.files.SetLimit(c.Jobs)
	t.ctx, t.stop = context.WithCancel(ctx)
	defer t.stop()

	switch older, err := storage.Stat(ctx, target); {
	case errors.Is(err, fs.ErrNotExist):
		if err := t.start(info); err != nil {
			return err
		}
	case err != nil:
		return err
	case !older.Mode.IsDir():
		return fmt.Errorf("cannot replace the file %s with a directory", target)
	}
	t.note(fill(t, cmp.Or(t.hidden, target)))
	_ = t.files.Wait() // errors go to note
	err := cmp.Or(ctx.Err(), errors.Join(t.errs...))
	if t.hidden == "" {
		return err
	}
	cleanup := context.WithoutCancel(ctx)
	if err == nil {
		if err = storage.Rename(cleanup, t.hidden, target); err == nil {
			return syncParent(ctx, target)
		}
	}
	return errors.Join(fmt.Errorf("%s was not made: %w", target, err), removeTree(cleanup, t.hidden, 0, nil))
}

// start makes the top directory: hidden if it turns out that it can be renamed.
func (t *tree) start(info storage.Info) error {
	ctx := context.WithoutCancel(t.ctx) // or it would be unknown what has to be removed
	if !isRoot(t.target) {
		first, second := sibling.Beside(t.target), sibling.Beside(t.target)
		if err := storage.Mkdir(ctx, first); err != nil {
			return sibling.CannotCreate(t.target, err)
		}
		if storage.Rename(ctx, first, second) == nil {
			t.hidden = second
			restrict(second, info)
			return nil
		}
		if err := storage.RemoveDir(ctx, first); err != nil {
			return err
		}
	}
	return t.mkdir(t.target, info)
}

// note records a failure. The first one dooms a hidden tree.
func (t *tree) note(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil || t.ctx.Err() != nil {
		return
	}
	if t.errs = append(t.errs, err); len(t.errs) == maxErrors {
		t.errs = append(t.errs, fmt.Errorf("gave up after %d errors", maxErrors))
	}
	if t.hidden != "" || len(t.errs) > maxErrors {
		t.stop()
	}
}

// spawn waits for a free job, and runs f as it.
func (t *tree) spawn(f func() error) {
	t.files.Go(func() error {
		t.note(f())
		return nil
	})
}

// mkdir makes a directory unless it is there. A link to one will not do, since
// it would lead the copy out of its target.
func (t *tree) mkdir(name string, info storage.Info) error {
	err := storage.Mkdir(t.ctx, name)
	if errors.Is(err, fs.ErrExist) {
		older, err := lstat(t.ctx, name)
		if err == nil && !older.Mode.IsDir() {
			err = fmt.Errorf("cannot replace the file or link %s with a directory", name)
		}
		return err
	}
	if err != nil {
		return err
	}
	restrict(name, info)
	return syncParent(t.ctx, name)
}

// restrict makes a new local directory as private as its original. Its owner
// keeps every right, in order to fill it.
func restrict(name string, original storage.Info) {
	if path, ok := localPath(name); ok && original.Mode.Perm() != 0 {
		if now, err := os.Stat(path); err == nil {
			_ = os.Chmod(path, now.Mode()&^(0o077&^original.Mode)) // not every file system has permissions
		}
	}
}

func (t *tree) copyDir(from, to string, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("%s: %w", from, errTooDeep)
	}
	return entries(t.ctx, from, func(info storage.Info) error {
		from, to := join(from, info.Name), join(to, info.Name)
		switch {
		case t.hidden != "" && info.Name == path.Base(t.hidden): // the same storage, under another name
			return intoItself(parentOf(from), t.target)
		case info.Mode.IsDir():
			err := t.mkdir(to, info)
			if err == nil {
				err = t.copyDir(from, to, depth+1)
			}
			t.note(err)
		default:
			if info.Mode.IsRegular() {
				t.Progress.Found.Add(info.Size)
			}
			t.spawn(func() error { return t.entry(t.ctx, from, to, info, t.hidden != "") })
		}
		return t.ctx.Err()
	})
}
