// Package filecopy does the work of the file commands (cp, mv, rm, mkdir, ls,
// stat, pack and unpack), over the names of any storage driver.
package filecopy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// maxDepth ends a walk that would otherwise never end.
const maxDepth = 256

var errTooDeep = fmt.Errorf("directories are nested more than %d deep", maxDepth)

// trim drops the slashes at the end of a name, but not those of a bare root or scheme.
func trim(name string) string {
	short := strings.TrimRight(name, "/")
	if short == "" || strings.HasSuffix(short, ":") && strings.HasPrefix(name[len(short):], "//") {
		return name
	}
	return short
}

// parentOf returns the directory that holds name. That of file://a is the working
// directory, for which file:// alone is no name.
func parentOf(name string) string {
	if dir := trim(sibling.Parent(name)); dir != "file://" {
		return dir
	}
	return "."
}

func join(dir, base string) string {
	if dir = trim(dir); strings.HasSuffix(dir, "/") {
		return dir + base
	}
	return dir + "/" + base
}

// isRoot reports whether name is the top of a file system, a server or a bucket.
func isRoot(name string) bool {
	if local, ok := localPath(name); ok {
		return local == "/"
	}
	scheme, rest, _ := strings.Cut(name, "://")
	if scheme != "mem" { // the only scheme without a host
		_, rest, _ = strings.Cut(rest, "/")
	}
	return path.Clean("/"+rest) == "/"
}

// isDots reports whether name ends in "." or "..".
func isDots(name string) bool { return path.Base(name) == "." || path.Base(name) == ".." }

// localPath returns the operating system's path for name, with links resolved, if it has one.
func localPath(name string) (string, bool) {
	canonical := storage.Canonical(name)
	return canonical, filepath.IsAbs(canonical)
}

// lstat describes a symbolic link itself, and anything else as Stat does.
func lstat(ctx context.Context, name string) (storage.Info, error) {
	if target, err := storage.Readlink(ctx, name); err == nil {
		return storage.Info{Name: path.Base(name), Size: int64(len(target)), Mode: fs.ModeSymlink | fs.ModePerm}, nil
	}
	return storage.Stat(ctx, name)
}

func isLink(info storage.Info) bool { return info.Mode&fs.ModeSymlink != 0 }

// entries calls visit for each entry of dir. A server cannot make it leave dir.
func entries(ctx context.Context, dir string, visit func(storage.Info) error) error {
	for info, err := range storage.List(ctx, dir) {
		if err != nil {
			return err
		}
		if info.Name == "" || isDots(info.Name) || strings.Contains(info.Name, "/") {
			return fmt.Errorf("%s has an entry named %q, which cannot be part of a path", dir, info.Name)
		}
		if err := visit(info); err != nil {
			return err
		}
	}
	return nil
}

// inside reports whether name is dir or lies under it, as far as their spelling shows.
func inside(name, dir string) bool {
	return strings.HasPrefix(join(storage.Canonical(trim(name)), ""), join(storage.Canonical(trim(dir)), ""))
}

// alike reports whether two descriptions could be of one file.
func alike(a, b storage.Info) bool { return a.Size == b.Size && a.Modified.Equal(b.Modified) }

// sameFile reports whether two names that exist are one file.
func sameFile(ctx context.Context, a, b string, aInfo, bInfo storage.Info) bool {
	a, aLocal := localPath(a)
	b, bLocal := localPath(b)
	switch {
	case a == b:
		return true
	case aLocal && bLocal:
		x, errX := os.Stat(a)
		y, errY := os.Stat(b)
		return errX == nil && errY == nil && os.SameFile(x, y)
	case path.Base(a) != path.Base(b) || !alike(aInfo, bInfo):
		return false
	}
	// One file may be reached in two ways, such as directly and through an I/O
	// node. Then what is made beside one name shows beside the other.
	probe := sibling.Beside(b)
	f, err := storage.Open(ctx, probe, storage.Options{Write: true, Create: true, Exclusive: true})
	if err != nil {
		return false
	}
	f.Close(ctx)
	defer storage.Remove(context.WithoutCancel(ctx), probe) //nolint:errcheck // the answer stands
	_, err = storage.Stat(ctx, sibling.Parent(a)+path.Base(probe))
	return err == nil
}

// Mkdir makes a directory. With parents it makes those above it too, and a
// directory that exists is no error.
func Mkdir(ctx context.Context, name string, parents bool) error {
	if advice := mistypedScheme(name); advice != "" {
		// Or a later cp to this name would succeed, and leave the data on the local disk.
		return &fs.PathError{Op: "mkdir", Path: name, Err: fmt.Errorf("%w (%s)", fs.ErrNotExist, advice)}
	}
	name = trim(name)
	if parents {
		if info, err := storage.Stat(ctx, name); err == nil && info.Mode.IsDir() {
			return nil
		} else if parent := parentOf(name); errors.Is(err, fs.ErrNotExist) && parent != name && !isRoot(name) {
			if err := Mkdir(ctx, parent, true); err != nil {
				return err
			}
		}
	}
	err := storage.Mkdir(ctx, name)
	if parents && errors.Is(err, fs.ErrExist) { // another process may have been quicker
		if info, err := storage.Stat(ctx, name); err == nil && info.Mode.IsDir() {
			return nil
		}
	}
	if err != nil {
		return err
	}
	return syncParent(ctx, name)
}

// schemeLike matches any word before "://", and one of Collio's schemes with a slash missing.
var schemeLike = regexp.MustCompile(`(?i)^(?:[a-z][a-z0-9+.-]*://|(?:file|mem|modelled|ionode|hsm|s3):/)`)

// mistypedScheme returns advice if name, such as hms://host/run, is a path
// that was hardly meant as one: it starts like a scheme, and no directory has
// that name.
func mistypedScheme(name string) string {
	start := schemeLike.FindString(name)
	if _, local := localPath(name); !local || start == "" || start == "file://" {
		return ""
	}
	if _, err := os.Lstat(strings.TrimRight(start, "/")); !errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	return "other storage starts with hsm://, ionode:// or s3://; if " + start + " does start a path, put ./ before it"
}

// explainParent adds to a failure to make name that its directory is missing, if it is.
func explainParent(ctx context.Context, name string, err error) error {
	if dir := parentOf(name); errors.Is(err, fs.ErrNotExist) && !isRoot(name) {
		if advice := mistypedScheme(name); advice != "" {
			return fmt.Errorf("%w (%s)", err, advice)
		}
		if _, missing := storage.Stat(ctx, dir); errors.Is(missing, fs.ErrNotExist) {
			return fmt.Errorf("%w (there is no directory %s; collio mkdir -p makes one)", err, dir)
		}
	}
	return err
}

// syncParent makes a change of name durable. The change has happened, so it is
// too late to cancel.
func syncParent(ctx context.Context, name string) error {
	return storage.SyncDir(context.WithoutCancel(ctx), parentOf(name))
}

// mustBeDir refuses a name that ends in a slash and is no directory.
func mustBeDir(op, name string, info storage.Info) error {
	if name != trim(name) && !info.Mode.IsDir() {
		return &fs.PathError{Op: op, Path: name, Err: syscall.ENOTDIR}
	}
	return nil
}
