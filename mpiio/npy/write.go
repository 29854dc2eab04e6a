package npy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/engine/draft"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
	"github.com/collio/collio/transport"
)

// Write makes the named .npy file from every rank's part of an array. It is
// collective. values has the l.Len() cells of the part and its halo; hints may be
// nil. Each element must belong to exactly one rank, except that an array with no
// axes is taken from rank 0.
//
// An older file is replaced whole or not at all, and keeps its permissions. With
// the hint collio_subfile, the array's own shape lays out the chunks.
func Write[T Element](ctx context.Context, c transport.Comm, name string, l Layout, values []T, hints mpiio.Hints) error {
	return named("npy.Write", name, c, write(ctx, c, name, slicePart(l, values), hints))
}

func write(ctx context.Context, c transport.Comm, name string, p part, pairs mpiio.Hints) error {
	spec, settings, err := p.spec(name, pairs)
	if err := agree.Error(ctx, c, err); err != nil {
		return err
	}
	if err := checkSame(ctx, c, p.header(), spec.Header); err != nil {
		return err
	}
	if err := checkCover(ctx, c, p.layout); err != nil {
		return err
	}
	p.idle = len(p.layout.Shape) == 0 && c.Rank() > 0
	if settings.Superfile != "" || settings.Container != "" {
		return p.writeVersion(ctx, c, spec, pairs)
	}
	if settings.Subfiled() {
		if _, err := agree.Root(ctx, c, func() ([]byte, error) { return nil, checkNotPlain(ctx, name) }); err != nil {
			return err
		}
		return p.writeVersion(ctx, c, spec, p.withLayout(pairs, &settings, len(spec.Header)))
	}
	drafted := false
	err = draft.Write(ctx, c, spec, func(d draft.Draft) error {
		drafted = true
		return withFile(ctx, c, d.Name, mpiio.WriteOnly, pairs, func(f *mpiio.File) error {
			buffer, err := p.setView(ctx, f, p.header(), int64(len(spec.Header)))
			if err == nil {
				_, err = f.WriteAll(ctx, buffer)
			}
			if err == nil && d.Sync {
				err = f.Sync(ctx)
			}
			return err
		})
	})
	if !drafted && errors.Is(err, errors.ErrUnsupported) {
		return p.writeVersion(ctx, c, spec, pairs)
	}
	return err
}

func checkNotPlain(ctx context.Context, name string) error {
	if info, err := storage.Stat(ctx, name); err == nil && !info.Mode.IsDir() {
		return fault.New(fault.FileExists, "a subfiled array cannot replace a plain file in one step; remove the file first")
	}
	return nil
}

// writeVersion writes a joint file, which needs no draft: closing it replaces it whole.
func (p part) writeVersion(ctx context.Context, c transport.Comm, spec draft.Spec, pairs mpiio.Hints) error {
	return withFile(ctx, c, spec.Name, mpiio.Create|mpiio.WriteOnly, pairs, func(f *mpiio.File) error {
		header := spec.Header
		if c.Rank() > 0 {
			header = nil
		}
		if err := f.SetSize(ctx, 0); err != nil {
			return err
		}
		if _, err := f.WriteAtAll(ctx, 0, mpiio.Slice(header)); err != nil {
			return err
		}
		buffer, err := p.setView(ctx, f, p.header(), int64(len(spec.Header)))
		if err == nil {
			_, err = f.WriteAll(ctx, buffer)
		}
		return err
	})
}

// withLayout adds the array's own shape to hints that ask for subfiles and give
// none, unless no layout can have that shape.
func (p part) withLayout(pairs mpiio.Hints, s *hints.Settings, headerSize int) mpiio.Hints {
	h := p.header()
	own := subfile.Layout{Shape: h.SlowestFirst(), Element: h.Dtype.Size, Header: int64(headerSize)}
	if _, err := own.Resolved(); err != nil || len(own.Shape) == 0 || s.SubfileShape != nil || s.SubfileElement != 0 || s.SubfileHeader != 0 {
		return pairs
	}
	all := mpiio.Hints{
		"collio_subfile_shape": hints.FormatShape(own.Shape), "collio_subfile_element": fmt.Sprint(own.Element),
		"collio_subfile_header": fmt.Sprint(own.Header),
	}
	maps.Copy(all, pairs)
	return all
}

// spec describes the file to make. The draft is created before mpiio opens it, so
// the hints that act at creation are read here.
func (p part) spec(name string, pairs mpiio.Hints) (spec draft.Spec, s hints.Settings, err error) {
	if p.err != nil {
		return spec, s, p.err
	}
	size, err := p.header().DataSize()
	if err != nil {
		return spec, s, badLayout("%w", err)
	}
	given, err := hints.Parse(pairs)
	if err != nil {
		return spec, s, fault.New(fault.Hint, "%w", err)
	}
	defaults, err := hints.FromEnvironment()
	if err != nil {
		return spec, s, fault.New(fault.Hint, "%w", err)
	}
	s, header := defaults.Merge(given).Settings(), p.header().Encode()
	spec = draft.Spec{Name: name, Header: header}
	spec.Options = storage.Options{Perm: s.Perm, StripeSize: s.StripeSize, StripeCount: s.StripeCount, Class: s.Class, SizeHint: cmp.Or(s.SizeHint, size)}
	if s.Reserve != hints.Disable {
		spec.Reserve = int64(len(header)) + size
	}
	return spec, s, nil
}

// checkSame refuses ranks whose header differs from rank 0's. It is collective.
func checkSame(ctx context.Context, c transport.Comm, mine npyfile.Header, encoded []byte) error {
	first, err := agree.Root(ctx, c, func() ([]byte, error) { return encoded, nil })
	if err != nil {
		return err
	}
	if !bytes.Equal(first, encoded) {
		var theirs npyfile.Header
		if theirs, err = npyfile.Decode(first); err == nil {
			err = fault.New(fault.NotSame, "the ranks describe different arrays: rank 0 has %s, and rank %d has %s",
				describe(theirs), c.Rank(), describe(mine))
		}
	}
	return agree.Error(ctx, c, err)
}

func describe(h npyfile.Header) string {
	order := "row-major"
	if h.Fortran {
		order = "column-major"
	}
	return fmt.Sprintf("%s %s %s", order, npyfile.FormatShape(h.Shape), goType(h.Dtype))
}
