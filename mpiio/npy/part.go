package npy

import (
	"context"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/mpiio"
)

// part is one rank's share of a call.
type part struct {
	layout  Layout
	dtype   npyfile.Dtype
	memory  []byte
	strides []int64 // of memory, in bytes
	idle    bool    // the rank moves nothing, whatever its layout
	err     error   // what is wrong with the arguments
}

func slicePart[T Element](l Layout, values []T) part {
	p := part{layout: l, dtype: dtypeOf[T](), memory: bytesOf(values), err: l.check()}
	if p.err == nil && len(values) != l.Len() {
		p.err = fault.New(fault.Buffer, "the slice has %d values, but the part and its halo, %s, have %d",
			len(values), npyfile.FormatShape(l.Local()), l.Len())
	}
	if p.err == nil {
		p.strides = npyfile.Header{Dtype: p.dtype, Fortran: l.Order == chunkmap.ColumnMajor, Shape: widen(l.Local())}.Strides()
	}
	return p
}

// header returns that of the file which a write makes.
func (p part) header() npyfile.Header {
	return npyfile.Header{Dtype: p.dtype, Fortran: p.layout.Order == chunkmap.ColumnMajor, Shape: widen(p.layout.Shape)}
}

func widen(shape []int) []int64 {
	wide := make([]int64, len(shape))
	for i, n := range shape {
		wide[i] = int64(n)
	}
	return wide
}

// setView shows f only this part of the array h, whose data is at offset, and
// returns the buffer that matches. It is collective.
func (p part) setView(ctx context.Context, f *mpiio.File, h npyfile.Header, offset int64) (mpiio.Buffer, error) {
	view, buffer := mpiio.View{Displacement: offset}, mpiio.Slice([]byte(nil))
	if p.layout.owned() > 0 && !p.idle {
		var b builder
		file, memory := b.fileType(p.layout, h), b.memoryType(p, h.Fortran)
		if b.err == nil {
			view.Filetype, buffer = file, mpiio.Typed(p.memory, 1, memory)
		} else {
			buffer = mpiio.Invalid(b.err)
		}
	}
	return buffer, f.SetView(ctx, view)
}

// builder makes types, and keeps the first error so that it is checked once.
type builder struct{ err error }

func (b *builder) keep(t chunkmap.Type, err error) chunkmap.Type {
	if b.err == nil {
		b.err = err
	}
	return t
}

// fileType selects the layout's elements, which are not none, from the array h.
func (b *builder) fileType(l Layout, h npyfile.Header) chunkmap.Type {
	t := b.keep(chunkmap.Contiguous(int(h.Dtype.Size), chunkmap.Byte))
	strides := h.Strides()
	for _, i := range npyfile.FastestFirst(len(l.Shape), h.Fortran) {
		// t has the extent of one step along this axis.
		a, step := l.axis(i), strides[i]
		if a.count <= a.block {
			t = b.keep(chunkmap.Indexed([]int{a.count}, []int{a.start}, t))
		} else {
			runs, rest := (a.count-1)/a.block, (a.count-1)%a.block+1
			lens, types := []int{1, rest}, []chunkmap.Type{{}, t}
			if rest == a.block {
				runs, lens = runs+1, lens[:1]
			}
			types[0] = b.keep(chunkmap.Vector(runs, a.block, a.stride, t))
			displs := []int64{int64(a.start) * step, int64(a.global(a.count-rest)) * step}
			t = b.keep(chunkmap.Struct(lens, displs[:len(lens)], types[:len(lens)]))
		}
		t = b.keep(chunkmap.Resized(t, 0, int64(a.length)*step))
	}
	return t
}

// memoryType walks the part's cells in the order of a C or a Fortran file,
// whatever their order in memory.
func (b *builder) memoryType(p part, fortran bool) chunkmap.Type {
	t := b.keep(chunkmap.Contiguous(int(p.dtype.Size), chunkmap.Byte))
	var origin int64
	for _, i := range npyfile.FastestFirst(len(p.strides), fortran) {
		a := p.layout.axis(i)
		t = b.keep(chunkmap.HVector(a.count, 1, p.strides[i], t))
		origin += int64(a.before) * p.strides[i]
	}
	return b.keep(chunkmap.HIndexedBlock(1, []int64{origin}, t))
}

// eachRun calls visit with the part's cells, and never with its halo.
func (p part) eachRun(visit func([]byte)) error {
	if p.layout.owned() == 0 {
		return nil
	}
	var b builder
	t := b.memoryType(p, len(p.strides) > 0 && p.strides[0] < p.strides[len(p.strides)-1])
	if b.err == nil {
		for offset, length := range t.Runs() {
			visit(p.memory[offset : offset+length])
		}
	}
	return b.err
}
