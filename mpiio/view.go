package mpiio

import (
	"cmp"
	"context"
	"hash/fnv"
	"io"
	"math"
	"sync"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datarep"
	"github.com/collio/collio/internal/layout/datatype"
)

// View is the part of a file that a rank sees: Filetype, tiled without end
// from Displacement on. Offsets and file pointers count the Etypes in it. The
// zero View is the whole file as bytes.
type View struct {
	Displacement   int64         // in bytes
	Etype          chunkmap.Type // if zero, chunkmap.Byte
	Filetype       chunkmap.Type // made of Etypes, at displacements that never decrease; if zero, Etype
	Representation string        // "native" (also if empty), "internal", "external32", or a registered one
}

// CurrentDisplacement is the displacement of every view of a [Sequential]
// file. It stands for the place of the shared pointer.
const CurrentDisplacement = math.MinInt64

// view is a View that has been checked, with its types as they lie in the file.
type view struct {
	View
	rep      datarep.Rep
	etype    int64 // its size
	stride   int64 // its extent
	filetype *datatype.Def
}

var defaultView = sync.OnceValue(func() *view {
	v, _ := compileView(View{}, false) // cannot fail
	return v
})

func compileView(given View, writable bool) (*view, error) {
	v := &view{View: given}
	v.Etype = cmp.Or(v.Etype, chunkmap.Byte)
	v.Filetype = cmp.Or(v.Filetype, v.Etype)
	v.Representation = cmp.Or(v.Representation, "native")
	etype, filetype := datatype.Handle(v.Etype).Def(), datatype.Handle(v.Filetype).Def()
	var known bool
	switch v.rep, known = datarep.Lookup(v.Representation); {
	case !known:
		return nil, fault.New(ErrUnsupportedRepresentation, "there is no representation %.200q (try native or external32)", v.Representation)
	case v.Displacement < 0:
		return nil, fault.New(ErrArgument, "displacement %d is negative", v.Displacement)
	case etype.Size() == 0:
		return nil, fault.New(ErrType, "the etype has no data")
	case !etype.Monotonic() || !filetype.Monotonic():
		return nil, fault.New(ErrType, "the displacements in an etype or a file type must not be negative or decrease")
	case !filetype.MadeOf(etype):
		return nil, fault.New(ErrType, "the file type, %v, is not made of the etype, %v", filetype, etype)
	}
	etype, err := v.layout(etype)
	if err != nil {
		return nil, err
	}
	if v.filetype, err = v.layout(filetype); err != nil {
		return nil, err
	}
	if writable && !v.filetype.Map().Ordered() {
		return nil, fault.New(ErrType, "the file type overlaps itself, which only a ReadOnly file allows")
	}
	v.etype, v.stride = etype.Size(), etype.Extent()
	return v, nil
}

// layout returns d as it lies in the file.
func (v *view) layout(d *datatype.Def) (*datatype.Def, error) {
	d, err := v.rep.Layout(d)
	if err != nil {
		return nil, fault.New(ErrConversion, "%w", err)
	}
	return d, nil
}

// digest covers what MPI wants to be the same in all ranks' views.
func (v *view) digest() uint64 {
	h := fnv.New64a()
	h.Write([]byte(v.Representation))
	return h.Sum64() + uint64(v.stride)
}

// place returns the part of the file that bytes of data take from an offset on.
// A view without data has room for none: a read finds it at its end.
func (v *view) place(offset, bytes int64, write bool) (chunk.Span, error) {
	switch {
	case offset < 0:
		return chunk.Span{}, fault.New(ErrArgument, "offset %d is negative", offset)
	case bytes == 0 || v.filetype.Size() == 0 && !write:
		return chunk.Contiguous(0, 0), nil
	case v.filetype.Size() == 0:
		return chunk.Span{}, fault.New(ErrType, "the file type has no data, so nothing can be written through it")
	case offset > (math.MaxInt64-bytes)/v.etype:
		return chunk.Span{}, errTooFar(offset)
	}
	span := v.filetype.Span(v.Displacement, offset*v.etype, offset*v.etype+bytes)
	if span.Check() != nil {
		return chunk.Span{}, errTooFar(offset)
	}
	switch lo, hi := span.Bounds(); {
	case hi == math.MaxInt64:
		return chunk.Span{}, errTooFar(offset)
	case lo < 0 || write && !span.Ordered():
		return chunk.Span{}, fault.New(ErrType, "the access runs past one file type, whose extent of %d bytes makes the next overlap it or go backwards", v.filetype.Extent())
	}
	return span, nil
}

func errTooFar(offset int64) error {
	return fault.New(ErrArgument, "an access at offset %d of this view goes past the largest file offset", offset)
}

// byteOffset returns where in the file the etype at an offset starts.
func (v *view) byteOffset(offset int64) (int64, error) {
	span, err := v.place(offset, 1, false)
	switch {
	case err != nil:
		return 0, err
	case span.Len() == 0:
		return v.Displacement, nil
	}
	return span.Offset(0), nil
}

// end returns the offset of the first etype that starts at or after size.
func (v *view) end(size int64) int64 {
	lo, hi := int64(0), int64(math.MaxInt64)
	if v.filetype.Size() == 0 || v.filetype.Extent() <= 0 {
		hi = v.filetype.Size() / v.etype
	}
	for lo < hi {
		middle := lo + (hi-lo)/2
		if at, err := v.byteOffset(middle); err != nil || at >= size {
			hi = middle
		} else {
			lo = middle + 1
		}
	}
	return lo
}

// View returns this rank's view, with no field left zero but the displacement.
func (f *File) View() View { return f.view.Load().View }

// SetView changes this rank's view, and sets both file pointers to 0. It is
// collective. The representation and the extent of the etype must be the same
// on all ranks.
func (f *File) SetView(ctx context.Context, v View) error {
	_, err := f.setView(ctx, v, false)
	return err
}

// SetViewAndHints is [File.SetView] and then [File.SetHints], as in MPI. If the
// hints change nothing, it costs no more than the view alone.
func (f *File) SetViewAndHints(ctx context.Context, v View, hints Hints) error {
	set, err := parseHints(hints)
	more, err := f.setView(ctx, v, err != nil || f.session.Changes(set))
	if err != nil || !more {
		return err
	}
	return f.SetHints(ctx, hints)
}

func (f *File) setView(ctx context.Context, v View, hinted bool) (more bool, err error) {
	err = f.whileOpen("SetView", func() error {
		var err error
		switch current := v.Displacement == CurrentDisplacement; {
		case f.mode&Sequential != 0:
			// All ranks' shared accesses must be over before the pointer is read.
			var position int64
			if position, err = f.session.SeekShared(ctx, 0, io.SeekCurrent, nil, nil); err != nil {
				return err
			}
			if v.Displacement, err = f.view.Load().byteOffset(position); !current {
				err = fault.New(ErrArgument, "the displacement of a Sequential file must be CurrentDisplacement")
			}
		case current:
			err = fault.New(ErrArgument, "CurrentDisplacement is for Sequential files only")
		}
		var compiled *view
		if err == nil {
			compiled, err = compileView(v, f.mode&ReadOnly == 0)
		}
		if err != nil {
			_, err = f.session.SetView(ctx, 0, false, err)
			return err
		}
		if more, err = f.session.SetView(ctx, compiled.digest(), hinted, nil); err != nil {
			return err
		}
		f.view.Store(compiled)
		f.pointer.Store(0)
		return nil
	})
	return more, err
}

// ByteOffset returns where in the file the etype at an offset of the view
// starts. In a view without data, that is the displacement for every offset.
func (f *File) ByteOffset(offset int64) (at int64, err error) {
	err = f.whileOpen("ByteOffset", func() error {
		at, err = f.view.Load().byteOffset(offset)
		return err
	})
	return at, err
}

// TypeExtent returns the extent of t in the view's representation.
func (f *File) TypeExtent(t chunkmap.Type) (extent int64, err error) {
	err = f.whileOpen("TypeExtent", func() error {
		def := datatype.Handle(t).Def()
		if def == nil {
			return fault.New(ErrType, "the type is the zero Type")
		}
		if def, err = f.view.Load().layout(def); err == nil {
			extent = def.Extent()
		}
		return err
	})
	return extent, err
}
