// Package typetest generates random datatypes for property tests, each with a
// naive model: its typemap, written out element by element as the MPI standard
// defines it, without any of package datatype's arithmetic.
package typetest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/collio/collio/internal/layout/datatype"
)

// Op is a constructor.
type Op string

// The constructors, with the meaning of a Recipe's arguments for each.
const (
	OpBasic         Op = "basic"          // none
	OpContiguous    Op = "contiguous"     // {count}
	OpVector        Op = "vector"         // {count, blockLen, stride}
	OpHVector       Op = "hvector"        // {count, blockLen, stride}
	OpIndexed       Op = "indexed"        // lens, displs
	OpHIndexed      Op = "hindexed"       // lens, displs
	OpIndexedBlock  Op = "indexed_block"  // {blockLen}, displs
	OpHIndexedBlock Op = "hindexed_block" // {blockLen}, displs
	OpStruct        Op = "struct"         // lens, displs
	OpResized       Op = "resized"        // {lb, extent}
	OpSubarray      Op = "subarray"       // {order}, sizes, subsizes, starts
	OpDarray        Op = "darray"         // {order, rank}, sizes, spreads, block sizes, grid
	OpDup           Op = "dup"            // none
)

// Recipe is the constructor call that made a type.
type Recipe struct {
	Op    Op
	Args  [][]int64
	Parts []Type
}

// Element is one entry of a typemap.
type Element struct {
	Basic        *datatype.Def
	Offset, Size int64
}

// Model is a typemap.
type Model struct {
	Elements []Element // in data order
	LB, UB   int64
	Marked   bool // the bounds are explicit
}

// Type is a datatype together with its model.
type Type struct {
	Def *datatype.Def
	Model
	Recipe
}

// Extent returns UB - LB.
func (m Model) Extent() int64 { return m.UB - m.LB }

// Size returns the number of data bytes.
func (m Model) Size() (size int64) {
	for _, e := range m.Elements {
		size += e.Size
	}
	return size
}

// TrueBounds returns the range of bytes touched, or 0, 0.
func (m Model) TrueBounds() (lb, ub int64) {
	for i, e := range m.Elements {
		if i == 0 {
			lb, ub = e.Offset, e.Offset
		}
		lb, ub = min(lb, e.Offset), max(ub, e.Offset+e.Size)
	}
	return lb, ub
}

// Offsets returns the offset of each data byte of count items, in data order.
func (m Model) Offsets(count int64) []int64 {
	offsets := make([]int64, 0, count*m.Size())
	for item := range count {
		for _, e := range m.Elements {
			for i := range e.Size {
				offsets = append(offsets, item*m.Extent()+e.Offset+i)
			}
		}
	}
	return offsets
}

// Buffer returns the length of the smallest buffer that holds count items, and
// the index in it of displacement 0, which may lie outside it.
func (m Model) Buffer(count int64) (length, origin int64) {
	offsets := m.Offsets(count)
	if len(offsets) == 0 {
		return 0, 0
	}
	return slices.Max(offsets) + 1 - slices.Min(offsets), -slices.Min(offsets)
}

// Overlaps reports whether count items touch some byte twice.
func (m Model) Overlaps(count int64) bool {
	offsets := m.Offsets(count)
	slices.Sort(offsets)
	return len(slices.Compact(offsets)) < int(count*m.Size())
}

// External returns the model of t in external32.
func (t Type) External() Model { return t.Scaled((*datatype.Def).External) }

// Scaled returns the model of t in a file whose basic types have the given sizes.
func (t Type) Scaled(size func(basic *datatype.Def) int64) Model {
	if t.Op == OpBasic {
		return basicModel(t.Def, size(t.Def))
	}
	parts := make([]Model, len(t.Parts))
	for i, p := range t.Parts {
		parts[i] = p.Scaled(size)
	}
	return t.model(parts, false)
}

// String spells out the constructor calls.
func (t Type) String() string {
	if t.Op == OpBasic {
		return t.Def.String()
	}
	var words []string
	for _, a := range t.Args {
		words = append(words, fmt.Sprint(a))
	}
	for _, p := range t.Parts {
		words = append(words, p.String())
	}
	return fmt.Sprintf("%s(%s)", t.Op, strings.Join(words, ", "))
}

// GoString is what rapid prints of a failing draw.
func (t Type) GoString() string { return t.String() }

func basicModel(basic *datatype.Def, size int64) Model {
	return Model{Elements: []Element{{basic, 0, size}}, UB: size}
}

// add appends count items of part, from byte at.
func (m *Model) add(part Model, count, at int64) {
	for range count {
		for _, e := range part.Elements {
			m.Elements = append(m.Elements, Element{e.Basic, at + e.Offset, e.Size})
		}
		switch {
		case part.Marked && m.Marked:
			m.LB, m.UB = min(m.LB, at+part.LB), max(m.UB, at+part.UB)
		case part.Marked:
			m.LB, m.UB, m.Marked = at+part.LB, at+part.UB, true
		}
		at += part.Extent()
	}
}

func (r Recipe) model(parts []Model, aligned bool) Model {
	var m, part Model
	if len(parts) > 0 {
		part = parts[0]
	}
	a, unit := r.Args, part.Extent()
	if r.Op == OpHVector || r.Op == OpHIndexed || r.Op == OpHIndexedBlock {
		unit = 1
	}
	switch r.Op {
	case OpDup:
		return part
	case OpContiguous:
		m.add(part, a[0][0], 0)
	case OpVector, OpHVector:
		for i := range a[0][0] {
			m.add(part, a[0][1], i*a[0][2]*unit)
		}
	case OpIndexed, OpHIndexed:
		for i, at := range a[1] {
			m.add(part, a[0][i], at*unit)
		}
	case OpIndexedBlock, OpHIndexedBlock:
		for _, at := range a[1] {
			m.add(part, a[0][0], at*unit)
		}
	case OpStruct:
		for i, at := range a[1] {
			m.add(parts[i], a[0][i], at)
		}
	case OpResized:
		return Model{part.Elements, a[0][0], a[0][0] + a[0][1], true}
	case OpSubarray, OpDarray:
		return r.arrayModel(part)
	}
	if !m.Marked {
		m.LB, m.UB = m.TrueBounds()
		for aligned && slices.ContainsFunc(m.Elements, func(e Element) bool { return m.Extent()%alignment(e.Basic) != 0 }) {
			m.UB++
		}
	}
	return m
}

func alignment(basic *datatype.Def) int64 {
	size := basic.Size()
	if k := basic.Kind(); k == datatype.Complex || k == datatype.ExtendedComplex {
		size /= 2
	}
	return size & -size
}

// arrayModel asks of every item of the array whether it is selected.
func (r Recipe) arrayModel(part Model) Model {
	sizes := r.Args[1]
	total := product(sizes)
	var m Model
	for linear := range total {
		index := unravel(linear, sizes, datatype.Order(r.Args[0][0]))
		selected := true
		for axis, i := range index {
			selected = selected && r.selects(axis, i)
		}
		if selected {
			m.add(part, 1, linear*part.Extent())
		}
	}
	return Model{m.Elements, 0, total * part.Extent(), true}
}

func (r Recipe) selects(axis int, i int64) bool {
	a := r.Args
	if r.Op == OpSubarray {
		return a[3][axis] <= i && i < a[3][axis]+a[2][axis]
	}
	size, block, ranks := a[1][axis], a[3][axis], a[4][axis]
	mine := unravel(a[0][1], a[4], datatype.RowMajor)[axis]
	switch datatype.Spread(a[2][axis]) {
	case datatype.Block:
		if block == 0 {
			block = (size + ranks - 1) / ranks
		}
		return i/block == mine
	case datatype.Cyclic:
		return i/max(block, 1)%ranks == mine
	}
	return mine == 0
}

func product(values []int64) int64 {
	p := int64(1)
	for _, v := range values {
		p *= v
	}
	return p
}

func unravel(linear int64, sizes []int64, o datatype.Order) []int64 {
	index := make([]int64, len(sizes))
	for axis := range sizes {
		if o == datatype.RowMajor {
			axis = len(sizes) - 1 - axis
		}
		index[axis], linear = linear%sizes[axis], linear/sizes[axis]
	}
	return index
}
