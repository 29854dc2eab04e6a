package bench

import (
	"math"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/transport"
)

// planBox gives a rank its box of the largest cube that fits the size. With more
// cuts than cells on an axis, some boxes are empty.
func planBox(p *problem, rank, halo int) (share, error) {
	side := cubeRoot(p.elements())
	grid, err := transport.Dims(p.ranks, 3)
	if err != nil {
		return share{}, err
	}
	var start, box, padded [3]int
	for axis := 2; axis >= 0; axis-- {
		cuts := grid[2-axis] // most on the fastest axis, so that two ranks already interleave
		at := rank % cuts
		rank /= cuts
		start[axis] = at * side / cuts
		box[axis] = (at+1)*side/cuts - start[axis]
		padded[axis] = box[axis] + 2*halo
	}
	s := share{
		total: int64(side * side * side), cells: int64(padded[0] * padded[1] * padded[2]), calls: 1,
		rows: func(visit func(cell, index, length int64)) {
			for z := range box[0] {
				for y := range box[1] {
					cell := ((z+halo)*padded[1]+y+halo)*padded[2] + halo
					index := ((z+start[0])*side+y+start[1])*side + start[2]
					visit(int64(cell), int64(index), int64(box[2]))
				}
			}
		},
		filetype: func(etype chunkmap.Type) (chunkmap.Type, error) {
			return chunkmap.Subarray([]int{side, side, side}, box[:], start[:], chunkmap.RowMajor, etype)
		},
	}
	if halo > 0 {
		s.memtype = func(etype chunkmap.Type) (chunkmap.Type, error) {
			return chunkmap.Subarray(padded[:], box[:], []int{halo, halo, halo}, chunkmap.RowMajor, etype)
		}
	}
	return s, nil
}

// cubeRoot rounds down.
func cubeRoot(n int64) int {
	root := int64(math.Round(math.Cbrt(float64(n))))
	if root*root*root > n {
		root--
	}
	return int(root)
}
