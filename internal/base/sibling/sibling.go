// Package sibling plans the hidden file through which another is replaced whole:
// it is written beside its target, and renamed when it is complete.
package sibling

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
)

// maxStem keeps a hidden name within the 255 bytes that file systems allow.
const maxStem = 100

// A hidden name ends in some random letters and a suffix.
const random, suffix = 10, ".tmp"

// File is the plan for one replacement.
type File struct {
	Target, Hidden string
	// Perm is what the hidden file is created with.
	Perm  fs.FileMode
	older fs.FileInfo // of a local file that is to be replaced
}

// Plan prepares to replace name. The target is its canonical spelling, so a
// symbolic link is followed and not replaced. perm is for a file that is new.
func Plan(name, canonical string, perm fs.FileMode) (f File, err error) {
	if name == "" || strings.HasSuffix(name, "/") {
		return f, fmt.Errorf("%q is not the name of a file: %w", name, fs.ErrInvalid)
	}
	f = File{Target: canonical, Hidden: Beside(canonical), Perm: perm}
	if f.Local() {
		if f.older, err = inspect(canonical); err != nil {
			return f, fmt.Errorf("cannot replace %s: %w", name, err)
		}
	}
	if f.Replaces() {
		f.Perm = f.older.Mode().Perm() | 0o600 // other ranks may have to open it
	}
	return f, nil
}

// Local reports whether the target is a path of the operating system.
func (f File) Local() bool { return filepath.IsAbs(f.Target) }

// Replaces reports whether the target is local, and exists.
func (f File) Replaces() bool { return f.older != nil }

// Inherit makes the hidden file as accessible as the local file that it replaces.
func (f File) Inherit() error {
	if !f.Replaces() {
		return nil
	}
	return inherit(f.Hidden, f.older)
}

// Beside returns a fresh hidden name in the directory of target.
func Beside(target string) string { return prefix(target) + rand.Text()[:random] + suffix }

// IsBeside reports whether Beside(target) could return name.
func IsBeside(name, target string) bool {
	rest, ok := strings.CutPrefix(name, prefix(target))
	return ok && len(rest) == random+len(suffix) && strings.HasSuffix(rest, suffix)
}

func prefix(target string) string {
	dir, stem := path.Split(target)
	return dir + "." + strings.ToValidUTF8(stem[:min(len(stem), maxStem)], "") + "."
}

// Parent returns the directory of a name that does not end in a slash. Unlike
// path.Dir it leaves a scheme's two slashes alone.
func Parent(name string) string {
	dir, _ := path.Split(name)
	return cmp.Or(dir, ".")
}

// CannotCreate reports err under the name that the user knows, not the hidden one.
func CannotCreate(name string, err error) error {
	if e, ok := err.(*fs.PathError); ok { //nolint:errorlint // a wrapper's advice must be kept
		err = e.Err
	}
	return fmt.Errorf("cannot create %s: %w", name, err)
}
