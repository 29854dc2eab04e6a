package filecopy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

// arrayAt describes the subfiled array that a directory is, or returns nil.
func arrayAt(ctx context.Context, name string, info storage.Info) (*subfile.Info, error) {
	if !info.Mode.IsDir() || isRoot(name) {
		return nil, nil
	}
	array, err := subfile.Stat(ctx, trim(name))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EISDIR) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &array, nil
}

// isArray takes an array that cannot be read for the directory that it also is.
func isArray(ctx context.Context, name string, info storage.Info) bool {
	array, _ := arrayAt(ctx, name, info)
	return array != nil
}

// convert copies the logical content of a plain file or an array. The target is
// an array with the given layout, or a plain file if that is nil.
func (c *Copier) convert(ctx context.Context, from, to string, info storage.Info, layout *subfile.Layout) (err error) {
	switch older, err := storage.Stat(ctx, to); {
	case err == nil && c.Keep:
		return nil
	case info.Mode.IsDir() && inside(to, from), err == nil && storage.Canonical(from) == storage.Canonical(to):
		return fmt.Errorf("cannot convert %s in place: choose another name than %s", from, to)
	case err == nil && older.Mode.IsDir() && layout == nil:
		return fmt.Errorf("cannot replace the directory or array %s with a plain file: remove it first", to)
	}
	var src storage.File
	o := c.Layout
	if info.Mode.IsDir() {
		src, err = subfile.Open(ctx, from, storage.Options{Read: true}, subfile.Layout{})
	} else {
		src, err = storage.Open(ctx, from, storage.Options{Read: true})
		o.Perm = info.Mode.Perm()
	}
	if err != nil {
		return err
	}
	defer src.Close(ctx)
	size, err := src.Size(ctx)
	if err != nil {
		return err
	}
	c.Progress.Found.Add(size)
	var dst storage.DraftFile
	if layout == nil {
		o.SizeHint = size
		dst, err = storage.Draft(ctx, to, o)
	} else {
		dst, err = subfile.Draft(ctx, to, o, completed(ctx, *layout, src, size))
	}
	if err != nil {
		return err
	}
	if err = publishDraft(ctx, dst, func(dst storage.File) error { return c.transfer(ctx, dst, src, from, to) }); err == nil {
		c.Progress.Files.Add(1)
	}
	return err
}

// completed takes the shape, if none was given, from a source that knows its own:
// an array, or a .npy file.
func completed(ctx context.Context, l subfile.Layout, src storage.File, size int64) subfile.Layout {
	if len(l.Shape) > 0 || l.Element != 0 || l.Header != 0 {
		return l
	}
	if array, ok := src.(subfile.File); ok {
		own := array.Layout()
		if l.Shape, l.Element, l.Header = own.Shape, own.Element, own.Header; len(l.Chunk) == 0 {
			l.Chunk = own.Chunk
		}
		return l
	}
	raw, err := npyfile.Load(size, func(p []byte, offset int64) error {
		_, err := (&stream{ctx, src, offset}).Read(p)
		return err
	})
	if err != nil { // it is some other file; the copy meets any failure to read
		return l
	}
	h, err := npyfile.Decode(raw)
	if err != nil || len(h.Shape) == 0 || size == int64(len(raw)) {
		return l
	}
	own := l
	own.Shape, own.Element, own.Header = h.SlowestFirst(), h.Dtype.Size, int64(len(raw))
	if _, err := own.Resolved(); err != nil && len(l.Chunk) == 0 { // it has too many axes, say
		return l
	}
	return own
}

// copyArray does the copies that involve an array, and reports whether this is one.
func (c *Copier) copyArray(ctx context.Context, from, to string, info storage.Info) (bool, error) {
	if c.moving || !info.Mode.IsDir() && (c.Subfile == nil || !info.Mode.IsRegular()) {
		return false, nil
	}
	array, err := arrayAt(ctx, from, info)
	switch {
	case c.Subfile == nil && array == nil && (c.Recursive || err == nil):
		return false, nil
	case err != nil:
		return true, err
	case c.Subfile != nil && info.Mode.IsDir() && array == nil:
		return true, fmt.Errorf("%s is a directory, and only a file can become a subfiled array", from)
	case c.Subfile != nil || !c.Recursive:
		return true, c.convert(ctx, from, to, info, c.Subfile)
	}
	// File by file, an array that exists would be a mixture of the two for a while.
	if older, err := storage.Stat(ctx, to); err == nil && isArray(ctx, to, older) {
		return true, c.convert(ctx, from, to, info, &array.Layout)
	}
	return false, nil
}
