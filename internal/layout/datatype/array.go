package datatype

import (
	"fmt"
	"slices"
)

// Order says which axis of an array is contiguous.
type Order int

// The orders of an array.
const (
	RowMajor    Order = iota // the last axis, as in C
	ColumnMajor              // the first axis, as in Fortran
)

// Spread is a way to deal the indices of an axis to ranks.
type Spread uint8

// The spreads, which are MPI_DISTRIBUTE_NONE, _BLOCK and _CYCLIC.
const (
	Whole Spread = iota
	Block
	Cyclic
)

// Distribution is a spread and its block size. A size of 0 is the default: the
// smallest that covers the axis for Block, and 1 for Cyclic.
type Distribution struct {
	Spread Spread
	Size   int64
}

// axis selects, from size indices, count blocks of length indices that begin at
// start and are period apart, and then one shorter block of tail indices.
type axis struct{ size, start, count, length, period, tail int64 }

// Subarray is MPI_Type_create_subarray: the box of shape subsizes at starts, in
// an array of t of shape sizes, with the whole array's extent. Beyond MPI, sizes
// and subsizes may be 0, and no axes at all select a single item.
func Subarray[I Integer](sizes, subsizes, starts []I, o Order, t *Def) (*Def, error) {
	const op = "subarray"
	if len(sizes) != len(subsizes) {
		return nil, mismatch(op, "sizes", len(sizes), "subsizes", len(subsizes))
	}
	if len(sizes) != len(starts) {
		return nil, mismatch(op, "sizes", len(sizes), "starts", len(starts))
	}
	axes := make([]axis, len(sizes))
	for i := range axes {
		size, length, start := int64(sizes[i]), int64(subsizes[i]), int64(starts[i])
		switch {
		case size < 0:
			return nil, negative(op, fmt.Sprintf("sizes[%d]", i), size)
		case length < 0:
			return nil, negative(op, fmt.Sprintf("subsizes[%d]", i), length)
		case start < 0:
			return nil, negative(op, fmt.Sprintf("starts[%d]", i), start)
		case start > size-length:
			return nil, invalid(op, "starts[%d] + subsizes[%[1]d] is %d + %d, which is past sizes[%[1]d] = %[4]d", i, start, length, size)
		}
		axes[i] = axis{size: size, start: start, count: 1, length: length}
	}
	return array(op, axes, o, t)
}

// Darray is MPI_Type_create_darray: rank's share of an array of t of shape sizes,
// with the whole array's extent. The ranks fill grid in row-major order, whatever
// the order of the array.
func Darray[I, G Integer](rank int64, sizes []I, dists []Distribution, grid []G, o Order, t *Def) (*Def, error) {
	const op = "darray"
	switch {
	case len(sizes) != len(dists):
		return nil, mismatch(op, "sizes", len(sizes), "dists", len(dists))
	case len(sizes) != len(grid):
		return nil, mismatch(op, "sizes", len(sizes), "grid", len(grid))
	case rank < 0:
		return nil, negative(op, "rank", rank)
	}
	axes := make([]axis, len(sizes))
	rest := rank
	for i := range slices.Backward(axes) {
		size, ranks := int64(sizes[i]), int64(grid[i])
		if size < 0 {
			return nil, negative(op, fmt.Sprintf("sizes[%d]", i), size)
		}
		if ranks < 1 {
			return nil, invalid(op, "grid[%d] is %d; it must be at least 1", i, ranks)
		}
		length, err := dists[i].blockLength(i, size, ranks)
		if err != nil {
			return nil, err
		}
		axes[i] = deal(size, length, ranks, rest%ranks)
		rest /= ranks
	}
	if rest != 0 {
		return nil, invalid(op, "rank is %d, which is outside the grid %v", rank, grid)
	}
	return array(op, axes, o, t)
}

// blockLength reduces every distribution to a cyclic one, as the standard does.
func (d Distribution) blockLength(i int, size, ranks int64) (int64, error) {
	const op = "darray"
	covering := (size-1)/ranks + 1
	switch {
	case d.Spread > Cyclic:
		return 0, invalid(op, "dists[%d] is not a distribution", i)
	case d.Spread == Whole:
		return max(size, 1), nil
	case d.Size < 0:
		return 0, negative(op, fmt.Sprintf("the block size of dists[%d]", i), d.Size)
	case d.Spread == Cyclic || size == 0:
		return max(d.Size, 1), nil
	case d.Size > 0 && d.Size < covering:
		return 0, invalid(op, "dists[%d] gives %d ranks one block of %d each, which does not cover sizes[%[1]d] = %[4]d; use at least %d, or 0 for the default",
			i, ranks, d.Size, size, covering)
	}
	return max(d.Size, covering), nil
}

// deal returns the blocks that fall to one of ranks when they take turns.
func deal(size, length, ranks, turn int64) axis {
	full := size / length
	a := axis{size: size, length: length, count: full / ranks}
	if turn < full%ranks {
		a.count++
	} else if turn == full%ranks {
		a.tail = size % length
	}
	// Neither product exceeds size when it is needed.
	if turn <= full {
		a.start = turn * length
	}
	if ranks <= full {
		a.period = ranks * length
	}
	return a
}

func (a axis) empty() bool { return a.tail == 0 && (a.count == 0 || a.length == 0) }

func array(op string, axes []axis, o Order, t *Def) (*Def, error) {
	switch {
	case t == nil:
		return nil, missing(op, "the type")
	case o == RowMajor:
		slices.Reverse(axes)
	case o != ColumnMajor:
		return nil, invalid(op, "order is %d; it must be RowMajor or ColumnMajor", o)
	}
	return selection(op, axes, t)
}

// selection builds an array type from its axes, the contiguous one first.
func selection(op string, axes []axis, t *Def) (*Def, error) {
	b := builder{op: op}
	s, stride := t.shape, t.extent()
	s.marked = false
	if slices.ContainsFunc(axes, axis.empty) {
		s = emptyShape()
	}
	if slices.ContainsFunc(axes, func(a axis) bool { return a.size == 0 }) {
		stride = 0
	}
	for _, a := range axes {
		// Offsets along the axis are below its whole length, which is checked.
		whole := b.Mul(a.size, stride)
		row := emptyShape()
		if a.count > 0 {
			row = b.repeat(s, a.length, stride)
		}
		s = b.join(
			block{&row, a.count, a.period * stride, a.start * stride},
			block{&s, a.tail, stride, (a.start + a.count*a.period) * stride},
		)
		stride = whole
	}
	s.bounds = bounds{0, stride, true}
	return b.derive(s, t, func(t *Def) (*Def, error) { return selection(op, axes, t) })
}
