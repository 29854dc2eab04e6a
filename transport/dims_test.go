package transport_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/transport"
)

// grids lists every grid whose sides are at most limit and never increase.
func grids(ranks, axes, limit int) (all [][]int) {
	if axes == 0 {
		if ranks == 1 {
			return [][]int{{}}
		}
		return nil
	}
	for side := 1; side <= min(ranks, limit); side++ {
		if ranks%side == 0 {
			for _, rest := range grids(ranks/side, axes-1, side) {
				all = append(all, append([]int{side}, rest...))
			}
		}
	}
	return all
}

func TestDimsAgainstAllGrids(t *testing.T) {
	for ranks := 1; ranks <= 500; ranks++ {
		for axes := 1; axes <= 5; axes++ {
			got, err := transport.Dims(ranks, axes)
			require.NoError(t, err)
			require.Equal(t, slices.MinFunc(grids(ranks, axes, ranks), slices.Compare), got)
		}
	}
}

func TestDimsAtItsLimits(t *testing.T) {
	for _, c := range [][2]int{{1, 0}, {math.MaxInt32, 64}, {2095133040, 64}, {2095133040, 7}, {1 << 30, 29}} {
		sides, err := transport.Dims(c[0], c[1])
		require.NoError(t, err)
		require.Len(t, sides, c[1])
		volume := 1
		for _, side := range sides {
			volume *= side
		}
		require.Equal(t, c[0], volume)
	}
	for _, c := range [][2]int{{0, 2}, {-1, 2}, {4, 0}, {4, -1}, {4, 65}} {
		_, err := transport.Dims(c[0], c[1])
		require.ErrorContains(t, err, "cannot arrange")
	}
}
