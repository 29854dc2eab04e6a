package filecopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// maxSorted is how many entries a listing holds in order to sort them.
const maxSorted = 50_000

// Entry is one line of a listing.
type Entry struct {
	storage.Info
	// Path is the whole name, and Link the text of a symbolic link.
	Path, Link string
	// Array is set by Stat for a subfiled array, and Size is then its logical size.
	Array *subfile.Info
}

// Lister lists names as ls does.
type Lister struct {
	// All includes names that begin with a dot.
	All bool
	// Itself describes a directory, not what is in it.
	Itself bool
	// Recursive goes on into subdirectories, and names entries from the top one.
	Recursive bool
	// Unsorted shows each entry as it arrives.
	Unsorted bool
	// Enter is called before the entries of a directory that was named.
	Enter func(dir string)
	Show  func(Entry) error
}

// Describe says what a name stands for. A link is followed, unless it leads nowhere.
func Describe(ctx context.Context, name string) (Entry, error) {
	info, err := storage.Stat(ctx, trim(name))
	if errors.Is(err, fs.ErrNotExist) {
		info, err = lstat(ctx, trim(name))
	}
	if err = cmp.Or(err, mustBeDir("stat", name, info)); err != nil {
		return Entry{}, err
	}
	link, _ := storage.Readlink(ctx, trim(name)) // most names are no link
	return Entry{Info: info, Path: name, Link: link}, nil
}

// Stat is Describe, but tells a subfiled array from a directory.
func Stat(ctx context.Context, name string) (Entry, error) {
	e, err := Describe(ctx, name)
	if err == nil {
		e.Array, err = arrayAt(ctx, name, e.Info)
	}
	if e.Array != nil {
		e.Size = e.Array.Size
	}
	return e, err
}

// List shows a file, or the entries of a directory.
func (l Lister) List(ctx context.Context, name string) error {
	e, err := Describe(ctx, name)
	if err != nil {
		return err
	}
	if l.Itself || !e.Mode.IsDir() {
		e.Name = name
		return l.Show(e)
	}
	l.Enter(name)
	return l.dir(ctx, trim(name), "", 0)
}

func (l Lister) dir(ctx context.Context, dir, prefix string, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("%s: %w", dir, errTooDeep)
	}
	var held []storage.Info
	var below error // a directory that cannot be read does not hide the rest
	flush := func() error {
		slices.SortFunc(held, func(a, b storage.Info) int { return strings.Compare(a.Name, b.Name) })
		for _, info := range held {
			e := Entry{Info: info, Path: join(dir, info.Name)}
			if e.Name = prefix + e.Name; isLink(info) {
				e.Link, _ = storage.Readlink(ctx, e.Path) // it may have gone
			}
			if err := cmp.Or(ctx.Err(), l.Show(e)); err != nil {
				return err
			}
			if l.Recursive && info.Mode.IsDir() && !isDots(info.Name) {
				below = cmp.Or(below, l.dir(ctx, e.Path, e.Name+"/", depth+1))
			}
		}
		held = held[:0]
		return nil
	}
	streaming := l.Unsorted
	for info, err := range storage.List(ctx, dir) {
		if err != nil {
			return cmp.Or(flush(), err)
		}
		if l.All || !strings.HasPrefix(info.Name, ".") {
			held = append(held, info)
		}
		if streaming = streaming || len(held) > maxSorted; streaming {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	err := flush()
	return cmp.Or(err, below)
}
