package service

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
	"github.com/collio/collio/storage/superfile"
)

// Source is where a file's bytes are: in a file of its driver, in a subfiled
// array, or in a member of an archive.
type Source struct {
	path     string
	hints    hints.Set
	settings hints.Settings
	archive  storage.Driver // of which path is a member, or nil
	Subfiled bool
}

// NewSource takes the name that the program gave, and the same as this process reaches it.
func NewSource(name, path string, set hints.Set) *Source {
	src := &Source{path: path, hints: set, settings: set.Settings()}
	switch s := &src.settings; {
	case s.Container != "":
		src.path, src.archive = name, superfile.Driver(Absolute(s.Container), superfile.Container)
		src.hints = set.Unmet(hints.KeySuperfile, "overridden by "+hints.KeyContainer)
	case s.Superfile != "":
		src.path, src.archive = name, superfile.Driver(Absolute(s.Superfile), superfile.Whole)
	}
	return src
}

// sourceOf adds the advisor's hints to those of an opening.
func (v *Service) sourceOf(ctx context.Context, o *Opening) (*Source, error) {
	set := o.Hints
	advised := set.Advised(ctx, hints.Question{
		Name: o.Path, Ranks: o.Ranks, Hosts: min(v.ep.Hosts(), o.Ranks), Processes: !v.ep.InProcess(),
		Read: o.Options.Read, Write: o.Options.Write, Create: o.Options.Create,
	})
	src := NewSource(o.Name, o.Path, advised)
	if src.settings.Subfiled() {
		if _, err := src.layout().Resolved(); err != nil {
			if src = NewSource(o.Name, o.Path, set.Unmet(hints.KeyAdvise, err.Error())); src.settings.Subfiled() {
				return nil, fault.New(fault.Hint, "hints %s_*: %s", hints.KeySubfile, strings.TrimPrefix(err.Error(), fs.ErrInvalid.Error()+": "))
			}
		}
	}
	return src, nil
}

func (src *Source) layout() subfile.Layout {
	s := &src.settings
	return subfile.Layout{
		Shape: s.SubfileShape, Chunk: s.SubfileChunk, Element: s.SubfileElement, Header: s.SubfileHeader,
		Zstd: s.SubfileCompression == hints.Zstd,
	}
}

// Open opens a file of which it is known whether it is an array.
func (src *Source) Open(ctx context.Context, o storage.Options) (storage.File, error) {
	s := &src.settings
	o.Perm, o.StripeSize, o.StripeCount, o.Class, o.SizeHint = s.Perm, s.StripeSize, s.StripeCount, s.Class, s.SizeHint
	o.FirstDevice, o.DirectRead, o.DirectWrite = s.FirstDevice, s.DirectRead, s.DirectWrite
	o.NoSieve = s.SieveWrite == hints.Disable
	if src.archive != nil || src.Subfiled { // these are about one file, and a layer opens others
		o.Hosts, o.Like = 0, nil
	}
	switch {
	case src.archive != nil:
		return src.archive.Open(ctx, src.path, o)
	case src.Subfiled:
		return subfile.Open(ctx, src.path, o, src.layout())
	}
	return storage.Open(ctx, src.path, o)
}

// openFirst finds out what the file is, opens it, and sets aside the hints that
// do not apply to it.
func (src *Source) openFirst(ctx context.Context, o storage.Options) (f storage.File, err error) {
	switch {
	case src.archive != nil || src.settings.Subfile == hints.Disable:
		f, err = src.Open(ctx, o)
	case src.settings.Subfiled():
		src.Subfiled = true
		if f, err = src.Open(ctx, o); errors.Is(err, syscall.ENOTDIR) || !o.Create && errors.Is(err, fs.ErrNotExist) {
			src.Subfiled = false
			f, err = src.Open(ctx, o)
		}
	default:
		f, err = src.openEither(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	if array, ok := f.(subfile.File); !ok {
		const reason = "the file is not a subfiled array"
		if src.hints = src.hints.UnmetLayout(reason); src.settings.Subfile == hints.Enable {
			src.hints = src.hints.Unmet(hints.KeySubfile, reason)
		}
	} else if asked, _ := src.layout().Resolved(); !reflect.DeepEqual(asked, array.Layout()) {
		src.hints = src.hints.UnmetLayout("the array has another layout already")
	}
	t := f.Traits()
	if _, service := f.(storage.Archiver); src.settings.Class != "" && (!service || !t.Stripable) && !t.Joint {
		src.hints = src.hints.Unmet(hints.KeyClass, "this storage has no classes")
	}
	if !t.Direct && (src.settings.DirectRead || src.settings.DirectWrite) {
		const reason = "this storage has no direct I/O"
		src.hints = src.hints.Unmet(hints.KeyDirectRead, reason).Unmet(hints.KeyDirectWrite, reason)
	}
	return f, nil
}

// openEither opens a plain file or else an array, at no cost to the plain file.
// An array is a directory, or where there are none, the start of other names.
func (src *Source) openEither(ctx context.Context, o storage.Options) (storage.File, error) {
	// In memory a new file would show at once, and hide the array.
	if o.Create && strings.HasPrefix(src.path, "mem://") {
		if array, err := src.openArray(ctx, o); src.Subfiled {
			return array, err
		}
	}
	f, err := src.Open(ctx, o)
	joint, _ := f.(storage.Joint)
	switch {
	case errors.Is(err, syscall.EISDIR) || errors.Is(err, fs.ErrNotExist) && !o.Create:
	case err == nil && o.Create && joint != nil:
		if size, err := f.Size(ctx); err != nil || size > 0 {
			return f, nil // the caller asks for the size too
		}
	default:
		return f, err
	}
	array, failed := src.openArray(ctx, o)
	if !src.Subfiled {
		return f, err
	}
	if err == nil {
		_ = joint.Discard(ctx) // it has no writes
	}
	return array, failed
}

// openArray opens the array that has the name, if there is one, and notes that there is.
func (src *Source) openArray(ctx context.Context, o storage.Options) (storage.File, error) {
	exclusive := o.Create && o.Exclusive
	o.Create, o.Exclusive, src.Subfiled = false, false, true
	array, err := src.Open(ctx, o)
	if err == nil && exclusive {
		return nil, cmp.Or[error](array.Close(ctx), &fs.PathError{Op: "open", Path: src.path, Err: syscall.EEXIST})
	}
	// These two are what a damaged index, and one of a newer format, give.
	src.Subfiled = err == nil || errors.Is(err, syscall.EIO) || errors.Is(err, errors.ErrUnsupported)
	return array, err
}

// Forget has the next open in this process see a member that another has published.
func (src *Source) Forget() {
	if cached, ok := src.archive.(interface{ Forget() }); ok {
		cached.Forget()
	}
}

func (src *Source) remove(ctx context.Context) error {
	switch {
	case src.archive != nil:
		return src.archive.Remove(ctx, src.path)
	case src.Subfiled:
		return subfile.Remove(ctx, src.path)
	}
	return storage.Remove(ctx, src.path)
}

// Remove deletes a file, an array or, if the hints name an archive, a member.
func Remove(ctx context.Context, name string, set hints.Set) error {
	src := NewSource(name, name, set)
	err := src.remove(ctx)
	// Darwin gives EPERM for a directory.
	if src.archive == nil && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EISDIR) || errors.Is(err, syscall.EPERM)) {
		if failed := subfile.Remove(ctx, name); !errors.Is(failed, fs.ErrNotExist) {
			return failed
		}
	}
	return err
}

// Absolute makes a plain path independent of the server's working directory.
// It does not clean the path, because ".." after a link is not a step back.
func Absolute(name string) string {
	const pathMax = 1024 // the least among the systems that Collio runs on
	if name == "" || filepath.IsAbs(name) || strings.Contains(name, "://") {
		return name
	}
	dir, err := os.Getwd()
	if err != nil || len(dir)+1+len(name) >= pathMax {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}
