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
	start, box, err := p.cut([]int{side, side, side}, rank)
	if err != nil {
		return share{}, err
	}
	padded := []int{box[0] + 2*halo, box[1] + 2*halo, box[2] + 2*halo}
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
			return chunkmap.Subarray([]int{side, side, side}, box, start, chunkmap.RowMajor, etype)
		},
	}
	if halo > 0 {
		s.memtype = func(etype chunkmap.Type) (chunkmap.Type, error) {
			return chunkmap.Subarray(padded, box, []int{halo, halo, halo}, chunkmap.RowMajor, etype)
		}
	}
	return s, nil
}

// cut returns a rank's box of an array. The fastest axis has the most cuts, so
// that two ranks already interleave.
func (p *problem) cut(whole []int, rank int) (start, box []int, err error) {
	p.once.Do(func() { p.cuts, p.err = transport.Dims(p.ranks, len(whole)) })
	start, box = make([]int, len(whole)), make([]int, len(whole))
	for i, cuts := range p.cuts {
		axis, at := len(whole)-1-i, rank%cuts
		rank /= cuts
		start[axis] = at * whole[axis] / cuts
		box[axis] = (at+1)*whole[axis]/cuts - start[axis]
	}
	return start, box, p.err
}

// cubeRoot rounds down.
func cubeRoot(n int64) int {
	root := int64(math.Round(math.Cbrt(float64(n))))
	if root*root*root > n {
		root--
	}
	return int(root)
}
