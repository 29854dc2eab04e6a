package transport

import (
	"fmt"
	"math"
	"slices"
)

const maxAxes = 64

// Dims arranges ranks in a grid with the given number of axes, as
// MPI_Dims_create does: the sides multiply to ranks, never increase, and are as
// close to each other as can be. Of all such grids it returns the one with the
// smallest first side, then the smallest second side, and so on.
func Dims(ranks, axes int) ([]int, error) {
	if ranks < 1 || ranks > math.MaxInt32 {
		return nil, fmt.Errorf("cannot arrange %d ranks in a grid: give from 1 to %d", ranks, math.MaxInt32)
	}
	if axes < 0 || axes > maxAxes || axes == 0 && ranks > 1 {
		return nil, fmt.Errorf("cannot arrange %d ranks along %d axes: give from 1 to %d", ranks, axes, maxAxes)
	}
	var divisors []int
	for d := 1; d <= ranks/d; d++ {
		if ranks%d == 0 {
			divisors = append(divisors, d, ranks/d)
		}
	}
	slices.Sort(divisors)
	sides := slices.Repeat([]int{1}, axes)
	factor(sides, ranks, slices.Compact(divisors)[1:])
	return sides, nil
}

// factor sets the first sides to factors of n from the ascending choices, and
// reports whether there are such.
func factor(sides []int, n int, choices []int) bool {
	if n == 1 {
		return true
	}
	for i, side := range choices {
		if len(sides) == 0 || side > n {
			break
		}
		if n%side == 0 && reaches(side, len(sides), n) && factor(sides[1:], n/side, choices[:i+1]) {
			sides[0] = side
			return true
		}
	}
	return false
}

// reaches reports whether side to the power of axes is at least n.
func reaches(side, axes, n int) bool {
	volume := int64(1)
	for ; axes > 0 && volume < int64(n); axes-- {
		volume *= int64(side)
	}
	return volume >= int64(n)
}
