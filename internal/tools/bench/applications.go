package bench

import (
	"math"
	"math/bits"
	"slices"

	"github.com/collio/collio/chunkmap"
)

// applications are the collective patterns of applications.c. At DefaultSize each
// has the size that it has there, and otherwise one in proportion.
var applications = []pattern{
	{"variables", grid{shape: []int{250, 260}, cell: 1, copies: 256, apart: inViews}.plan},
	{"steps", grid{shape: []int{24, 24, 24}, cell: 10, copies: 120}.plan},
	{"lattice", grid{shape: []int{32, 16, 16, 16}, cell: 144, copies: 1}.plan},
	{"snapshots", snapshots.plan},
	{"climate", planClimate},
	{"particles", planParticles},
}

var snapshots = grid{shape: []int{120, 136}, cell: 2, copies: 100, apart: inFiles}

// word is the element of all the applications.
const word element = 4

// element returns the pattern's element, given the one that was asked for.
func (p pattern) element(asked int) element {
	if slices.Contains(ApplicationNames(), p.name) {
		return word
	}
	return element(asked)
}

// files returns how many files the pattern writes. They are all alike.
func (p pattern) files(size int64) int {
	if p.name == "snapshots" {
		return int(snapshots.scaled(size).copies)
	}
	return 1
}

// mulDiv returns a*b/c, which must fit although a*b need not.
func mulDiv(a, b, c int64) int64 {
	high, low := bits.Mul64(uint64(a), uint64(b))
	quotient, _ := bits.Div64(high, low, uint64(c))
	return int64(quotient)
}

// scale returns what n at DefaultSize becomes at another size: at least 1.
func scale(n, size int64) int64 { return max(mulDiv(n, size, DefaultSize), 1) }

// grid is some copies of an array. Each rank moves one box of each, in one call.
type grid struct {
	shape  []int
	cell   int // words
	copies int64
	apart  separation
}

// separation is what keeps the copies of a grid apart.
type separation int

const (
	inOffsets separation = iota // they follow each other in one view
	inViews                     // they follow each other, and each has a new view
	inFiles
)

// scaled takes fewer copies for a small size, but never more for a large one, so
// that many ranks have something to do in each call. The axes make up the rest.
func (g grid) scaled(size int64) grid {
	copies := min(scale(g.copies, size), g.copies)
	volume := float64(size) / DefaultSize * float64(g.copies) / float64(copies)
	stretch := math.Pow(volume, 1/float64(len(g.shape)))
	g.copies, g.shape = copies, slices.Clone(g.shape)
	for axis, n := range g.shape {
		g.shape[axis] = max(int(math.Round(float64(n)*stretch)), 1)
	}
	return g
}

func (g grid) plan(p *problem, rank int) (share, error) {
	if g = g.scaled(p.size); g.apart == inFiles {
		g.copies = 1
	}
	start, box, err := p.cut(g.shape, rank)
	if err != nil {
		return share{}, err
	}
	whole, mine := int64(g.cell), int64(g.cell)
	for axis := range box {
		whole, mine = whole*int64(g.shape[axis]), mine*int64(box[axis])
	}
	s := share{
		total: g.copies * whole, cells: g.copies * mine, calls: g.copies, piece: mine, stride: mine,
		rows: func(visit func(cell, index, length int64)) {
			length := int64(box[len(box)-1] * g.cell)
			for cell := int64(0); cell < g.copies*mine; cell += length {
				// The digits of the cell's number, in the box, are its place in the array.
				rest, index, step := cell/int64(g.cell), int64(0), int64(g.cell)
				for axis, n := range slices.Backward(box) {
					index += (int64(start[axis]) + rest%int64(n)) * step
					rest, step = rest/int64(n), step*int64(g.shape[axis])
				}
				visit(cell, rest*whole+index, length)
			}
		},
		filetype: func(etype chunkmap.Type) (chunkmap.Type, error) {
			cell, err := chunkmap.Contiguous(g.cell, etype)
			if err != nil {
				return cell, err
			}
			return chunkmap.Subarray(g.shape, box, start, chunkmap.RowMajor, cell)
		},
	}
	if g.apart == inViews {
		s.shift, s.stride = whole*int64(word), 0
	}
	return s, nil
}

// planClimate deals the columns of 24 variables with 72 levels each.
func planClimate(p *problem, rank int) (share, error) {
	return list{planes: 24 * 72, width: scale(3072, p.size), longest: 8}.plan(p, rank)
}

// planParticles gives a rank one run of each of nine arrays. The last rank's is
// about three times as long as the first's.
func planParticles(p *problem, rank int) (share, error) {
	const fields = 9
	particles, ranks := scale(3_000_017, p.size), int64(p.ranks)
	before := func(r int64) int64 { return mulDiv(particles, r*(r+ranks), 2*ranks*ranks) }
	first := before(int64(rank))
	mine := before(int64(rank)+1) - first
	return share{
		total: fields * particles, cells: fields * mine, calls: fields, piece: mine,
		noView: true, offset: first * int64(word), stride: particles * int64(word),
		rows: func(visit func(cell, index, length int64)) {
			for i := range int64(fields) {
				visit(i*mine, i*particles+first, mine)
			}
		},
	}, nil
}
