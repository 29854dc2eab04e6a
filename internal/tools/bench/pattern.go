package bench

import (
	"sync"

	"github.com/collio/collio/chunkmap"
)

type pattern struct {
	name string
	plan func(p *problem, rank int) (share, error)
}

// patterns are those of workloads.c.
var patterns = []pattern{
	{"contig", planContig},
	{"block3d", func(p *problem, rank int) (share, error) { return planBox(p, rank, 0) }},
	{"halo3d", func(p *problem, rank int) (share, error) { return planBox(p, rank, haloCells) }},
	{"irregular", planIrregular},
	{"cyclic", planCyclic},
	{"hard", planHard},
	{"tiny", planTiny},
}

const (
	haloCells = 2
	hardBytes = 47_008 // IO500's ior-hard
	tinyBytes = 1024
	tinyCalls = 1000 // at DefaultSize
)

// problem is one pattern's array, common to the ranks of a process.
type problem struct {
	size    int64
	element element
	ranks   int
	// local is the ranks [first, first+count) that this process holds.
	local struct{ first, count int }
	// buffered says that the ranks will hold their data, and not only describe it.
	buffered bool

	// What the first rank to ask works out for all.
	once sync.Once
	err  error
	cuts []int  // grids: ranks along each axis, most first
	runs []runs // lists: of each local rank
}

func (p *problem) elements() int64 { return p.size / int64(p.element) }

// share is one rank's part of a pattern. Counts are in elements.
type share struct {
	total int64 // in one file
	cells int64 // in this rank's buffer, with any halo
	// Each of the calls moves one piece. If piece is 0, one call moves the whole buffer.
	calls, piece int64
	// These are as in Part.
	displacement, shift, offset, stride int64
	noView                              bool

	arrayBytes int64 // of the arguments to the type constructors

	// rows visits the runs of the buffer that go to the file: where each lies in
	// both, and its length.
	rows func(visit func(cell, index, length int64))
	// The constructors run on the clock. Nil means plain elements.
	filetype, memtype func(etype chunkmap.Type) (chunkmap.Type, error)
}

// content returns the buffer that the rank writes, and must read back.
func (s *share) content(e element) []byte {
	buffer := make([]byte, s.cells*int64(e))
	blank(buffer) // for the halo
	s.rows(func(cell, index, length int64) { e.fill(buffer[cell*int64(e):][:length*int64(e)], index) })
	return buffer
}

// footprint is the bytes that the benchmark itself holds for the rank.
func (s *share) footprint(e element) int64 { return 2*s.cells*int64(e) + s.arrayBytes }

// planDealt deals pieces to the ranks in turn. Where there are too many ranks for
// the size, the file grows to give each one piece, and is never empty.
func planDealt(p *problem, rank int, piece, each int64) share {
	piece, each = max(piece, 1), max(each, 1)
	ranks := int64(p.ranks)
	return share{
		total: piece * each * ranks, cells: piece * each, calls: each, piece: piece,
		offset: int64(rank) * piece, stride: ranks * piece,
		rows: func(visit func(cell, index, length int64)) {
			for i := range each {
				visit(i*piece, (i*ranks+int64(rank))*piece, piece)
			}
		},
	}
}

func planContig(p *problem, rank int) (share, error) {
	return planDealt(p, rank, p.elements()/int64(p.ranks), 1), nil
}

func planHard(p *problem, rank int) (share, error) {
	piece := max(hardBytes/int64(p.element), 1)
	return planDealt(p, rank, piece, p.elements()/piece/int64(p.ranks)), nil
}

func planTiny(p *problem, rank int) (share, error) {
	return planDealt(p, rank, tinyBytes/int64(p.element), tinyCalls*p.size/DefaultSize), nil
}

func planCyclic(p *problem, rank int) (share, error) {
	s := planDealt(p, rank, 1, p.elements()/4/int64(p.ranks))
	cells := int(s.cells)
	s.calls, s.piece, s.offset, s.stride = 1, 0, 0, 0
	s.displacement = int64(rank) * int64(p.element)
	s.filetype = func(etype chunkmap.Type) (chunkmap.Type, error) { return chunkmap.Vector(cells, 1, p.ranks, etype) }
	return s, nil
}
