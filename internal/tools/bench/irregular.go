package bench

import (
	"math/bits"

	"github.com/collio/collio/chunkmap"
)

// list is a pattern of runs of 1 to longest elements with pseudo-random owners.
// The file is some planes of width elements, which are all dealt alike.
type list struct{ planes, width, longest int64 }

// runBytes is what one run adds to the arguments of a type's constructor.
const runBytes = bits.UintSize/8 + 8

// runs is one rank's part of a list.
type runs struct {
	cells   int64
	lengths []int   // in elements
	offsets []int64 // in bytes
}

func planIrregular(p *problem, rank int) (share, error) {
	return list{planes: 1, width: p.elements(), longest: 32}.plan(p, rank)
}

func (l list) plan(p *problem, rank int) (share, error) {
	total := l.planes * l.width
	p.once.Do(func() {
		// Dealing takes time and memory in proportion to the size, so ask first.
		need := 2 * total / (l.longest + 1) * runBytes
		if p.buffered {
			need += 2 * total * int64(p.element)
		}
		if p.err = checkMemory(need/int64(p.ranks), p.local.count); p.err == nil {
			l.deal(p)
		}
	})
	if p.err != nil {
		return share{}, p.err
	}
	mine := p.runs[rank-p.local.first]
	return share{
		total: total, cells: mine.cells, calls: 1, arrayBytes: int64(len(mine.lengths)) * runBytes,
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

// deal serves all the ranks of the process at once, so that set-up does not
// cost ranks × size. It counts first, so that the arrays are no larger than needed.
func (l list) deal(p *problem) {
	counts := make([]int, p.local.count)
	l.localRuns(p, func(owner int, _, _ int64) { counts[owner]++ })
	p.runs = make([]runs, p.local.count)
	for owner, n := range counts {
		p.runs[owner] = runs{lengths: make([]int, 0, n), offsets: make([]int64, 0, n)}
	}
	l.localRuns(p, func(owner int, index, length int64) {
		r := &p.runs[owner]
		r.cells += length
		r.lengths = append(r.lengths, int(length))
		r.offsets = append(r.offsets, index*int64(p.element))
	})
}

// localRuns visits the runs of this process. Owners count from its first rank.
func (l list) localRuns(p *problem, visit func(owner int, index, length int64)) {
	for plane := range l.planes {
		for k, index := uint64(0), int64(0); index < l.width; k++ {
			hash := splitmix64(k)
			length := min(1+int64(hash%uint64(l.longest)), l.width-index)
			if owner := int(hash>>32%uint64(p.ranks)) - p.local.first; 0 <= owner && owner < p.local.count {
				visit(owner, plane*l.width+index, length)
			}
			index += length
		}
	}
}
