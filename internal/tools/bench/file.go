package bench

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// errContent marks a file that does not hold what a run writes.
var errContent = errors.New("wrong value in the file")

// numbered names file i of a pattern. Most have only the first.
func numbered(name string, i int) string {
	if i == 0 {
		return name
	}
	return fmt.Sprintf("%s.%d", name, i)
}

// claim returns the name of the first of some files that the run may replace and
// remove. Without c.File they lie in a new directory, which the caller must remove too.
func (c Config) claim(ctx context.Context, files int) (string, error) {
	if c.File == "" {
		dir, err := os.MkdirTemp("", "collio-bench-")
		if err != nil {
			return "", fmt.Errorf("%w (set TMPDIR, or pass --file)", err)
		}
		return storage.Canonical(filepath.Join(dir, "data")), nil
	}
	name := storage.Canonical(c.File) // a link's target is replaced, not the link
	for i := range files {
		if err := c.mayReplace(ctx, numbered(name, i), numbered(c.File, i)); err != nil {
			return "", err
		}
	}
	return name, nil
}

// mayReplace says why the run must leave a file alone, which the user knows as given.
func (c Config) mayReplace(ctx context.Context, name, given string) error {
	if path := unmodelled(name); filepath.IsAbs(path) {
		if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() && !isArray(ctx, name) {
			return fmt.Errorf("%s is not a regular file (give --file the name of a new file)", given)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot create %s: %w", given, err)
		}
	}
	if c.Overwrite {
		return nil
	}
	_, err := scan(ctx, name, element(c.Element))
	if errors.Is(err, errContent) {
		_, err = scan(ctx, name, word)
	}
	switch {
	case errors.Is(err, errContent):
		return fmt.Errorf("%s holds other data, which would be lost (name a new file, or pass --overwrite)", given)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return err
}

func isArray(ctx context.Context, name string) bool {
	_, err := subfile.Stat(ctx, unmodelled(name))
	return err == nil
}

// remove deletes those of the files numbered [first, end) that are there.
func remove(ctx context.Context, name string, first, end int) error {
	for i := first; i < end; i++ {
		if err := mpiio.Delete(ctx, numbered(name, i), nil); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// checkFile reads the file in order, with no views or collectives, so that a
// fault that reading would undo cannot hide.
func checkFile(ctx context.Context, name string, e element, total int64) error {
	size, err := scan(ctx, name, e)
	if want := total * int64(e); err == nil && size != want {
		return fmt.Errorf("the file has %d bytes instead of %d", size, want)
	}
	return err
}

// scan checks every byte of the file, and returns its size.
func scan(ctx context.Context, name string, e element) (size int64, err error) {
	f, err := storage.Open(ctx, unmodelled(name), storage.Options{Read: true})
	if err != nil && isArray(ctx, name) {
		f, err = subfile.Open(ctx, unmodelled(name), storage.Options{Read: true}, subfile.Layout{})
	}
	if err != nil {
		return 0, err
	}
	defer f.Close(ctx)
	step := max(f.Traits().StageSize/int64(e), 1) * int64(e)
	got, want := make([]byte, step), make([]byte, step)
	for {
		r, err := f.ReadList(ctx, storage.IOD{Memory: [][]byte{got}, File: []storage.Extent{{Offset: size, Length: step}}})
		if err != nil || r.Moved == 0 {
			return size, err
		}
		e.fill(want, size/int64(e))
		if i := e.firstDifference(got[:r.Moved], want[:r.Moved]); i >= 0 {
			return size, fmt.Errorf("%w at element %d", errContent, size/int64(e)+i)
		}
		size += r.Moved
	}
}
