package npy

import (
	"context"
	"slices"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// Header describes the array in a file.
type Header struct {
	// Dtype is the element type as NumPy spells it: "<f8", or a list of fields.
	Dtype string
	// ItemSize is the length of an element in bytes.
	ItemSize int64
	Shape    []int
	Order    chunkmap.Order
	// Offset is where the data begins, for those who set a view of their own.
	Offset int64
}

// ReadHeader returns the header of a .npy file, having checked that the file
// holds the whole array. It is collective, and only rank 0 reads. hints may be nil.
func ReadHeader(ctx context.Context, c transport.Comm, name string, hints mpiio.Hints) (Header, error) {
	var out Header
	err := withFile(ctx, c, name, mpiio.ReadOnly, hints, func(f *mpiio.File) error {
		h, offset, err := shareHeader(ctx, c, f)
		if err != nil {
			return err
		}
		out = Header{Dtype: h.Dtype.String(), ItemSize: h.Dtype.Size, Shape: make([]int, len(h.Shape)), Offset: offset}
		for i, n := range h.Shape {
			out.Shape[i] = int(n)
		}
		if h.Fortran {
			out.Order = chunkmap.ColumnMajor
		}
		return nil
	})
	return out, named("npy.ReadHeader", name, c, err)
}

// Read fills every rank's part of an array from the named .npy file, whose shape
// must be l.Shape and whose dtype must be T, in either byte order. It is
// collective. values has the l.Len() cells of the part and its halo; hints may be
// nil. Parts may overlap, and need not cover the array.
func Read[T Element](ctx context.Context, c transport.Comm, name string, l Layout, values []T, hints mpiio.Hints) error {
	return named("npy.Read", name, c, read(ctx, c, name, slicePart(l, values), hints))
}

func read(ctx context.Context, c transport.Comm, name string, p part, hints mpiio.Hints) error {
	return withFile(ctx, c, name, mpiio.ReadOnly, hints, func(f *mpiio.File) error {
		h, offset, err := shareHeader(ctx, c, f)
		if err != nil {
			return err
		}
		if err := agree.Error(ctx, c, p.match(h)); err != nil {
			return err
		}
		buffer, err := p.setView(ctx, f, h, offset)
		if err != nil {
			return err
		}
		n, err := f.ReadAll(ctx, buffer)
		if err == nil && n < int64(p.layout.owned())*h.Dtype.Size {
			err = errShrank
		}
		if fix := repair(h.Dtype); fix != nil && err == nil {
			err = p.eachRun(fix)
		}
		return err
	})
}

var errShrank = fault.New(fault.IO, "the file was cut short while it was being read")

// shareHeader returns the header of f and the offset of its data. It is collective.
func shareHeader(ctx context.Context, c transport.Comm, f *mpiio.File) (npyfile.Header, int64, error) {
	raw, err := agree.Root(ctx, c, func() ([]byte, error) {
		size, err := f.Size(ctx)
		if err != nil {
			return nil, unnamed(err)
		}
		return npyfile.Load(size, func(p []byte, offset int64) error {
			n, err := f.ReadAt(ctx, offset, mpiio.Slice(p))
			if err == nil && n < int64(len(p)) {
				err = errShrank
			}
			return unnamed(err)
		})
	})
	if err != nil {
		return npyfile.Header{}, 0, err
	}
	h, err := npyfile.Decode(raw)
	return h, int64(len(raw)), err
}

// match says why the part cannot be read from the array h.
func (p part) match(h npyfile.Header) error {
	switch held, dtype := goType(h.Dtype), npyfile.Abbreviate(h.Dtype.String()); {
	case p.err != nil:
		return p.err
	case held == "":
		return fault.New(fault.Type, "the file holds dtype %s, which no Go slice can, and not %s; convert it with astype() in NumPy",
			dtype, goType(p.dtype))
	case held != goType(p.dtype):
		return fault.New(fault.Type, "the file holds %s (dtype %s), not %s; read it into a []%s", held, dtype, goType(p.dtype), held)
	case !slices.Equal(h.Shape, widen(p.layout.Shape)):
		return fault.New(fault.Argument, "the file has shape %s, not the layout's %s; ReadHeader tells a file's shape",
			npyfile.FormatShape(h.Shape), npyfile.FormatShape(p.layout.Shape))
	}
	return nil
}
