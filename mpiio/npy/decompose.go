package npy

import (
	"slices"

	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/transport"
)

// Block returns this rank's box when the array is cut into grid[i] pieces along
// axis i. The pieces differ in length by at most one, the longer first, as in
// numpy.array_split. Ranks fill the grid in row-major order.
//
// An entry of 0 in grid, or a nil grid, leaves the choice to Block, which makes the
// grid as square as it can. An array with no axes cannot be cut, and every rank
// gets all of it. Block does not communicate.
func Block(c transport.Comm, shape, grid []int) (Layout, error) {
	l, grid, place, err := decompose(c, shape, grid)
	if err != nil {
		return Layout{}, named("npy.Block", "", c, err)
	}
	for i, n := range shape {
		each, longer := n/grid[i], n%grid[i]
		l.Start[i], l.Count[i] = place[i]*each+min(place[i], longer), each
		if place[i] < longer {
			l.Count[i]++
		}
	}
	return l, nil
}

// BlockCyclic returns this rank's part when the array is cut into blocks of the
// given shape, which are dealt in turn to the grid[i] ranks along axis i, as in
// ScaLAPACK. The grid is as for [Block].
func BlockCyclic(c transport.Comm, shape, block, grid []int) (Layout, error) {
	l, grid, place, err := decompose(c, shape, grid)
	if err == nil && (len(block) != len(shape) || slices.ContainsFunc(block, func(n int) bool { return n < 1 })) {
		err = badLayout("block %s needs a positive length for each of the %d axes", npyfile.FormatShape(block), len(shape))
	}
	if err != nil {
		return Layout{}, named("npy.BlockCyclic", "", c, err)
	}
	l.Block, l.Stride = slices.Clone(block), slices.Clone(block)
	for i, n := range shape {
		whole, rest := n/block[i], n%block[i]
		l.Count[i] = whole / grid[i] * block[i]
		switch next := whole % grid[i]; {
		case place[i] < next:
			l.Count[i] += block[i]
		case place[i] == next:
			l.Count[i] += rest
		}
		// Both products are within the axis when they are needed, so cannot overflow.
		if l.Count[i] > 0 {
			l.Start[i] = place[i] * block[i]
		}
		if l.Count[i] > block[i] {
			l.Stride[i] = grid[i] * block[i]
		}
	}
	return l, nil
}

// decompose returns an empty layout, the completed grid, and this rank's place in it.
func decompose(c transport.Comm, shape, partial []int) (l Layout, grid, place []int, err error) {
	if c == (transport.Comm{}) {
		return l, nil, nil, agree.ErrZeroComm
	}
	if err := checkShape(shape); err != nil {
		return l, nil, nil, err
	}
	if grid, err = completeGrid(partial, len(shape), c.Size()); err != nil {
		return l, nil, nil, err
	}
	place = make([]int, len(shape))
	for i, rank := len(shape)-1, c.Rank(); i >= 0; i-- {
		place[i], rank = rank%grid[i], rank/grid[i]
	}
	return Layout{Shape: slices.Clone(shape), Start: make([]int, len(shape)), Count: make([]int, len(shape))}, grid, place, nil
}

func completeGrid(partial []int, axes, ranks int) ([]int, error) {
	if len(partial) != 0 && len(partial) != axes {
		return nil, badLayout("grid %s needs an entry for each of the %d axes", npyfile.FormatShape(partial), axes)
	}
	grid := make([]int, axes)
	copy(grid, partial)
	var free []int
	left, divides := ranks, true
	for i, n := range grid {
		switch {
		case n == 0:
			free = append(free, i)
		case n < 0 || left%n != 0:
			divides = false
		default:
			left /= n
		}
	}
	if !divides || axes > 0 && len(free) == 0 && left != 1 {
		return nil, badLayout("grid %s does not hold exactly %d ranks; an entry of 0 is chosen to fit", npyfile.FormatShape(partial), ranks)
	}
	if len(free) > 0 {
		sides, err := transport.Dims(left, len(free))
		if err != nil {
			return nil, err
		}
		for k, n := range sides {
			grid[free[k]] = n
		}
	}
	return grid, nil
}
