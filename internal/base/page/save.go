package page

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Save replaces the file at path with what write gives, whole or not at all.
// A link's target is replaced, not the link.
func Save(path string, write func(io.Writer) error) error {
	err := save(path, write)
	if failed := new(fs.PathError); errors.As(err, &failed) {
		err = failed.Err // its path may be the draft's
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", Printable(path), err)
	}
	return nil
}

func save(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	if err == nil && !old.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	draft := filepath.Join(filepath.Dir(path), ".collio-"+rand.Text())
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	if old != nil {
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no permissions
	}
	w := bufio.NewWriter(f)
	if err := cmp.Or(write(w), w.Flush(), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}
