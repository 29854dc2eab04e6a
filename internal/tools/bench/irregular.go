package bench

import (
	"math/bits"

	"github.com/collio/collio/chunkmap"
)

// runs is one rank's part of the irregular pattern.
type runs struct {
	cells   int64
	lengths []int   // in elements
	offsets []int64 // in bytes
}

func planIrregular(p *problem, rank int) (share, error) {
	// Dealing takes time and memory in proportion to the size, so ask first.
	if err := checkMemory(2*p.size/int64(p.ranks), p.local.count); err != nil {
		return share{}, err
	}
	p.deal.Do(p.dealRuns)
	mine := p.runs[rank-p.local.first]
	return share{
		total: p.elements(), cells: mine.cells, calls: 1,
		arrayBytes: int64(len(mine.lengths)) * (bits.UintSize/8 + 8),
		rows: func(visit func(cell, index, length int64)) {
			var cell int64
			for i, length := range mine.lengths {
				visit(cell, mine.offsets[i]/int64(p.element), int64(length))
				cell += int64(length)
			}
		},
		filetype: func(etype chunkmap.Type) (chunkmap.Type, error) {
			return chunkmap.HIndexed(mine.lengths, mine.offsets, etype)
		},
	}, nil
}

// dealRuns serves all the ranks of the process at once, so that set-up does not
// cost ranks × size. It counts first, so that the arrays are no larger than needed.
func (p *problem) dealRuns() {
	counts := make([]int, p.local.count)
	p.localRuns(func(owner int, _, _ int64) { counts[owner]++ })
	p.runs = make([]runs, p.local.count)
	for owner, n := range counts {
		p.runs[owner] = runs{lengths: make([]int, 0, n), offsets: make([]int64, 0, n)}
	}
	p.localRuns(func(owner int, index, length int64) {
		r := &p.runs[owner]
		r.cells += length
		r.lengths = append(r.lengths, int(length))
		r.offsets = append(r.offsets, index*int64(p.element))
	})
}

// localRuns cuts the array into runs of 1 to 32 elements with pseudo-random
// owners, and visits those of this process. Owners count from its first rank.
func (p *problem) localRuns(visit func(owner int, index, length int64)) {
	total := p.elements()
	for k, index := uint64(0), int64(0); index < total; k++ {
		hash := splitmix64(k)
		length := min(1+int64(hash%32), total-index)
		if owner := int(hash>>32%uint64(p.ranks)) - p.local.first; 0 <= owner && owner < p.local.count {
			visit(owner, index, length)
		}
		index += length
	}
}
