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

// claim returns the name of a file that the run may replace and remove. Without
// c.File that lies in a new directory, which the caller must remove too.
func (c Config) claim(ctx context.Context) (string, error) {
	if c.File == "" {
		dir, err := os.MkdirTemp("", "collio-bench-")
		if err != nil {
			return "", fmt.Errorf("%w (set TMPDIR, or pass --file)", err)
		}
		return storage.Canonical(filepath.Join(dir, "data")), nil
	}
	name := storage.Canonical(c.File) // a link's target is replaced, not the link
	if path := unmodelled(name); filepath.IsAbs(path) {
		if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() && !isArray(ctx, name) {
			return "", fmt.Errorf("%s is not a regular file (give --file the name of a new file)", c.File)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return "", fmt.Errorf("cannot create %s: %w", c.File, err)
		}
	}
	if c.Overwrite {
		return name, nil
	}
	switch _, err := scan(ctx, name, element(c.Element)); {
	case errors.Is(err, errContent):
		return "", fmt.Errorf("%s holds other data, which would be lost (name a new file, or pass --overwrite)", c.File)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return "", err
	}
	return name, nil
}

func isArray(ctx context.Context, name string) bool {
	_, err := subfile.Stat(ctx, unmodelled(name))
	return err == nil
}

// remove deletes the file if it is there.
func remove(ctx context.Context, name string) error {
	if err := mpiio.Delete(ctx, name, nil); !errors.Is(err, fs.ErrNotExist) {
		return err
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
