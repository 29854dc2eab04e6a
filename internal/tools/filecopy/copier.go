package filecopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// Bounds on Copier.Jobs.
const (
	DefaultJobs = 8
	MaxJobs     = 256
)

// Copier copies and moves. It runs one call at a time.
type Copier struct {
	// Recursive allows directories.
	Recursive bool
	// Exact means that the target is never taken for a directory to copy into.
	Exact bool
	// Keep means that a file that exists is left as it is.
	Keep bool
	// Jobs is how many files, and how many pieces of them, are in progress at once.
	Jobs int
	// Layout gives the class and striping of new files.
	Layout storage.Options
	// Subfile, unless nil, makes each copy a subfiled array.
	Subfile *subfile.Layout
	// Progress may be read while a call runs.
	Progress Progress

	moving  bool
	seen    sync.Map    // by name, when each file was last modified before a move copied it
	buffers chan []byte // one for each piece in progress
}

// Progress counts a copy's work. Found grows as directories are read.
type Progress struct{ Found, Copied, Files atomic.Int64 }

// Copy copies each source to target, or into it if it is a directory. A source
// that fails does not stop the others.
func (c *Copier) Copy(ctx context.Context, sources []string, target string) error {
	return c.each(ctx, sources, target, storage.Stat, c.copy)
}

type (
	statFunc func(context.Context, string) (storage.Info, error)
	stepFunc func(ctx context.Context, from, to string, info storage.Info) error
)

func (c *Copier) prepare() error {
	if c.Jobs = cmp.Or(c.Jobs, DefaultJobs); c.Jobs < 1 || c.Jobs > MaxJobs {
		return fmt.Errorf("the number of jobs must be from 1 to %d, not %d", MaxJobs, c.Jobs)
	}
	c.buffers = make(chan []byte, c.Jobs)
	for range c.Jobs {
		c.buffers <- nil
	}
	return nil
}

// each works out the new name of each source, and calls step.
func (c *Copier) each(ctx context.Context, sources []string, target string, stat statFunc, step stepFunc) error {
	if err := c.prepare(); err != nil {
		return err
	}
	if target == "" {
		return errors.New("the target's name is empty")
	}
	existing, err := storage.Stat(ctx, trim(target))
	if err == nil {
		err = mustBeDir("stat", target, existing)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// In an object store a directory comes into being with its first file.
	promised := err != nil && target != trim(target)
	into := err == nil && existing.Mode.IsDir() && !c.Exact && !isArray(ctx, target, existing)
	if len(sources) > 1 && !into && (!promised || c.Exact) {
		return fmt.Errorf("%s is not a directory, so it can take only one source", target)
	}
	taken := map[string]string{}
	return ForEach(ctx, sources, func(source string) error {
		from, to := trim(source), trim(target)
		info, err := stat(ctx, from)
		if err = cmp.Or(err, mustBeDir("stat", source, info)); err != nil {
			return err
		}
		if (into || promised && (len(sources) > 1 || !info.Mode.IsDir())) && !isDots(from) && !isRoot(from) {
			to = join(to, path.Base(from))
		}
		if earlier, ok := taken[to]; ok && !info.Mode.IsDir() {
			return fmt.Errorf("%s would replace %s, which has just come from %s", source, to, earlier)
		}
		taken[to] = source
		return explainParent(ctx, to, step(ctx, from, to, info))
	})
}

// ForEach calls f for each name until ctx ends, and joins the errors.
func ForEach(ctx context.Context, names []string, f func(name string) error) error {
	var errs []error
	for _, name := range names {
		if err := ctx.Err(); err != nil {
			return err
		}
		errs = append(errs, f(name))
	}
	return errors.Join(errs...)
}

func (c *Copier) copy(ctx context.Context, from, to string, info storage.Info) error {
	if done, err := c.copyArray(ctx, from, to, info); done {
		return err
	}
	switch {
	case !info.Mode.IsDir():
		c.Progress.Found.Add(info.Size)
		return c.entry(ctx, from, to, info, false)
	case !c.Recursive:
		return fmt.Errorf("%s is a directory: add -r to copy it", from)
	case inside(to, from):
		return intoItself(from, to)
	}
	return c.build(ctx, to, info, func(t *tree, root string) error { return t.copyDir(from, root, 0) })
}

func intoItself(from, to string) error {
	return fmt.Errorf("cannot put the directory %s into itself, at %s", from, to)
}

// entry copies anything but a directory. If fresh, nothing has the name to.
func (c *Copier) entry(ctx context.Context, from, to string, info storage.Info, fresh bool) error {
	if c.moving {
		c.seen.Store(from, info.Modified)
	}
	if isLink(info) {
		return c.link(ctx, from, to, fresh)
	}
	if !info.Mode.IsRegular() {
		return fmt.Errorf("cannot copy %s: it is a device, a FIFO or a socket", from)
	}
	if !fresh {
		switch older, err := storage.Stat(ctx, to); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case older.Mode.IsDir():
			return fmt.Errorf("cannot replace the directory or array %s with the file %s", to, from)
		case c.Keep:
			c.Progress.Found.Add(-info.Size)
			return nil
		case sameFile(ctx, from, to, info, older):
			return sameError(from, to)
		}
	}
	if err := c.file(ctx, from, to, info); err != nil {
		return err
	}
	c.Progress.Files.Add(1)
	if c.moving {
		keepAttributes(to, info)
	}
	return nil
}

func sameError(from, to string) error { return fmt.Errorf("%s and %s are the same file", from, to) }

// link copies a symbolic link as one. Where the target's storage has none, the
// file that it leads to is copied.
func (c *Copier) link(ctx context.Context, from, to string, fresh bool) error {
	text, err := storage.Readlink(ctx, from)
	if err != nil {
		return err
	}
	if err = c.symlink(ctx, text, to); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	info, err := storage.Stat(ctx, from)
	if err != nil || !info.Mode.IsRegular() {
		return fmt.Errorf("cannot copy the symbolic link %s: it leads to no file, and the storage of %s has no links", from, to)
	}
	c.Progress.Found.Add(info.Size)
	return c.entry(ctx, from, to, info, fresh)
}
