package mpiio_test

import (
	"slices"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
	"github.com/collio/collio/mpiio"
)

// This file is MPI-IO as the standard words it, one byte at a time.

func public(t typetest.Type) chunkmap.Type { return chunkmap.Type(datatype.HandleOf(t.Def)) }

// modelView is one rank's view. All its types are made of one basic type.
type modelView struct {
	displacement    int64
	etype, filetype typetest.Type
	representation  string

	tile           []int64 // where the file type's bytes lie in the file
	extent         int64
	element, scale int64 // a basic element has element bytes in memory, and scale times as many in the file
}

func newModelView(displacement int64, etype, filetype typetest.Type, representation string) modelView {
	v := modelView{displacement: displacement, etype: etype, filetype: filetype, representation: representation}
	v.element, v.scale = etype.Elements[0].Size, 1
	if representation == "doubled" {
		v.scale = 2
	}
	inFile := v.inFile(filetype)
	v.tile, v.extent = inFile.Offsets(1), inFile.Extent()
	return v
}

func byteView() modelView {
	return newModelView(0, typetest.Basic(datatype.Byte), typetest.Basic(datatype.Byte), "native")
}

func (v *modelView) inFile(t typetest.Type) typetest.Model {
	if v.representation == "native" || v.representation == "internal" {
		return t.Model
	}
	return t.Scaled(func(basic *datatype.Def) int64 { return v.scale * basic.Size() })
}

func (v *modelView) public() mpiio.View {
	return mpiio.View{Displacement: v.displacement, Etype: public(v.etype), Filetype: public(v.filetype), Representation: v.representation}
}

// ascends reports whether the view is legal for writing.
func (v *modelView) ascends() bool {
	last := int64(-1)
	for _, at := range v.inFile(v.filetype).Offsets(2) {
		if at <= last {
			return false
		}
		last = at
	}
	return true
}

// offsets returns where in the file the data from a position on lies.
func (v *modelView) offsets(position, bytes int64) []int64 {
	first, size := position*v.etype.Size()*v.scale, int64(len(v.tile))
	offsets := make([]int64, bytes)
	for i := range offsets {
		data := first + int64(i)
		offsets[i] = v.displacement + data/size*v.extent + v.tile[data%size]
	}
	return offsets
}

func (v *modelView) byteOffset(position int64) int64 { return v.offsets(position, 1)[0] }

// end is the first etype that starts after the last byte of the file.
func (v *modelView) end(size int64) (position int64) {
	for v.byteOffset(position) < size {
		position++
	}
	return position
}

func (v *modelView) encode(data []byte) (inFile []byte) {
	for element := range slices.Chunk(slices.Clone(data), int(v.element)) {
		if v.representation == "external32" && native(1)[0] == 1 {
			slices.Reverse(element)
		}
		for _, b := range element {
			if inFile = append(inFile, b); v.scale == 2 {
				inFile = append(inFile, ^b)
			}
		}
	}
	return inFile
}

// decode converts what a read has found. A part of an element cannot be converted.
func (v *modelView) decode(inFile []byte) (data []byte) {
	whole := int64(len(inFile)) - int64(len(inFile))%(v.element*v.scale)
	switch v.representation {
	case "external32":
		return v.encode(inFile[:whole])
	case "doubled":
		for pair := range slices.Chunk(inFile[:whole], 2) {
			data = append(data, pair[0])
		}
		return data
	}
	return inFile
}

// modelFile is a file, and its state if it is open.
type modelFile struct {
	name    string
	exists  bool
	content []byte

	comm     int   // index in the history's communicators
	members  []int // world ranks; nil if the file is closed
	mode     mpiio.Mode
	views    []modelView
	alike    bool // the views are identical, as the shared pointer requires
	pointers []int64
	shared   int64
	atomic   bool
	policy   string
	split    bool // a split collective has begun

	unordered []touch // accesses that may still be under way on some rank
	settled   int64   // the size before them
}

func (m *modelFile) size() int64 { return int64(len(m.content)) }

func (m *modelFile) resize(size int64) {
	m.content = append(m.content, make([]byte, max(size-m.size(), 0))...)[:size]
}

func (m *modelFile) write(offsets []int64, data []byte) {
	for i, at := range offsets {
		m.resize(max(m.size(), at+1))
		m.content[at] = data[i]
	}
}

func (m *modelFile) read(offsets []int64) (data []byte) {
	for _, at := range offsets {
		if at >= m.size() {
			break
		}
		data = append(data, m.content[at])
	}
	return data
}

// refusal returns the class of error with which the mode refuses an access.
func (m *modelFile) refusal(write bool, p positioning) error {
	switch {
	case write && m.mode&mpiio.ReadOnly != 0:
		return mpiio.ErrReadOnly
	case !write && m.mode&mpiio.WriteOnly != 0:
		return mpiio.ErrAccess
	case p != atSharedPointer && m.mode&mpiio.Sequential != 0:
		return mpiio.ErrUnsupportedOperation
	}
	return nil
}

// touch is what a call depends on or changes.
type touch struct {
	rank       int
	background bool // the rank's later calls do not wait for it
	write      bool
	offsets    []int64 // ascending
	size       bool    // a write may extend the file; a read depends on its size
	pointer    bool    // the shared one
}

// races reports whether the results depend on whether t or an earlier touch is first.
func (t touch) races(earlier touch) bool {
	switch {
	case t.rank == earlier.rank && !earlier.background:
		return false
	case t.pointer && earlier.pointer, t.size && earlier.size && t.write != earlier.write:
		return true
	case !t.write && !earlier.write:
		return false
	}
	for a, b := t.offsets, earlier.offsets; len(a) > 0 && len(b) > 0; {
		switch {
		case a[0] == b[0]:
			return true
		case a[0] < b[0]:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return false
}

func (m *modelFile) settle() { m.unordered, m.settled = nil, m.size() }
