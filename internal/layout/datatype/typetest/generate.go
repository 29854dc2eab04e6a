package typetest

import (
	"slices"

	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
)

// Generated types nest at most maxDepth deep, and stop growing once they have
// maxElements elements or reach over maxReach bytes, so that models stay cheap.
const (
	maxDepth    = 4
	maxElements = 64
	maxReach    = 2048
)

var goBasics = []*datatype.Def{
	datatype.Byte, datatype.Int16, datatype.Int32, datatype.Float32, datatype.Float64, datatype.Complex64, datatype.Complex128,
}

var ops = []Op{
	OpVector, OpIndexed, OpStruct, OpHIndexed, OpHVector, OpSubarray, OpResized, OpDarray,
	OpContiguous, OpIndexedBlock, OpHIndexedBlock, OpDup,
}

// Any generates types of the given basic types, or of a mix of Go's, with every
// constructor. They may be empty, overlap, go backwards, be misaligned, and have
// negative bounds and extents. Each is legal as the source of a write.
func Any(basics ...*datatype.Def) *rapid.Generator[Type] {
	if len(basics) == 0 {
		basics = goBasics
	}
	leaves := make([]Type, len(basics))
	for i, b := range basics {
		leaves[i] = Basic(b)
	}
	return generate(false, leaves)
}

// Filetype generates legal file types of whole etypes: they have data, their
// bytes ascend from 0 or above without overlap, also from tile to tile, and every
// hole is a whole number of etype extents. The etype must itself be such a type,
// with lower bound 0: a [Basic], say.
//
// They stay legal in a representation that leaves the etype's extent unchanged.
func Filetype(etype Type) *rapid.Generator[Type] {
	return generate(true, []Type{etype}).Filter(func(t Type) bool { return t.Size() > 0 })
}

// Buffertype generates types of whole etypes that are legal as the destination of
// a read: they have data, and no byte is touched twice by any count of items.
// Their data may go backwards, and their displacements may be negative. The etype
// is as for [Filetype].
func Buffertype(etype Type) *rapid.Generator[Type] {
	return rapid.Custom(func(t *rapid.T) Type {
		part := Filetype(etype).Draw(t, "part")
		if rapid.Bool().Draw(t, "ascending") {
			return part
		}
		slots := rapid.Permutation([]int64{-2, -1, 0, 1, 3}).Draw(t, "slots")
		used := rapid.IntRange(1, 3).Draw(t, "used")
		return Recipe{OpIndexedBlock, [][]int64{{1}, slots[:used]}, []Type{part}}.Build()
	})
}

func generate(tidy bool, leaves []Type) *rapid.Generator[Type] {
	return rapid.Custom(func(t *rapid.T) Type {
		g := generator{t, tidy, leaves}
		return g.draw(maxDepth - int(g.between(0, maxDepth)))
	})
}

type generator struct {
	t      *rapid.T
	tidy   bool // make file types
	leaves []Type
}

func (g generator) between(lo, hi int64) int64 { return rapid.Int64Range(lo, hi).Draw(g.t, "n") }

// count is in [0, most], but seldom 0: one empty level empties a whole type.
func (g generator) count(most int64) int64 {
	if g.between(0, 15) == 11 {
		return 0
	}
	return most + 1 - g.between(1, most)
}

func (g generator) draw(depth int) Type {
	if depth == 0 {
		return rapid.SampledFrom(g.leaves).Draw(g.t, "leaf")
	}
	part := g.draw(depth - 1)
	lo, hi := part.TrueBounds()
	if len(part.Elements) >= maxElements || max(hi-lo, part.Extent(), -part.Extent()) >= maxReach {
		return part
	}
	r := Recipe{Op: rapid.SampledFrom(ops).Draw(g.t, "op"), Parts: []Type{part}}
	if g.tidy && part.LB != 0 && (r.Op == OpSubarray || r.Op == OpDarray) {
		// An array's bounds start at 0, and must enclose its data.
		r.Parts[0] = Recipe{OpResized, [][]int64{{0, part.UB}}, []Type{part}}.Build()
	}
	switch r.Op {
	case OpContiguous:
		r.Args = [][]int64{{g.count(5)}}
	case OpVector, OpHVector:
		length := g.count(3)
		r.Args = [][]int64{{g.count(5), length, g.after(0, length, part, r.Op == OpHVector)}}
	case OpIndexed, OpHIndexed, OpIndexedBlock, OpHIndexedBlock:
		r.Args = g.blocks(r.Op, part)
	case OpStruct:
		g.fields(&r, depth)
	case OpResized:
		r.Args = [][]int64{g.bounds(part)}
	case OpSubarray:
		r.Args = g.subarray()
	case OpDarray:
		r.Args = g.darray()
	}
	made := r.Build()
	if g.tidy && !made.Marked && made.Size() > 0 && g.between(0, 3) == 3 {
		// Start at 0, so that the hole before the first block is in every tile.
		made = Recipe{OpResized, [][]int64{{0, made.UB}}, []Type{made}}.Build()
	}
	return made
}

// gap is a hole in bytes.
func (g generator) gap() int64 {
	if g.tidy {
		return g.between(0, 3) * g.leaves[0].Extent()
	}
	if g.between(0, 2) == 2 {
		return g.between(-40, 40)
	}
	return 8 * g.between(-3, 4)
}

// after is the displacement of the block that follows length items at at.
func (g generator) after(at, length int64, part Type, inBytes bool) int64 {
	switch {
	case inBytes:
		return at + length*part.Extent() + g.gap()
	case g.tidy || g.between(0, 2) < 2:
		return at + length + g.between(0, 3)
	}
	return at + g.between(-6, 2)
}

func (g generator) blocks(op Op, part Type) [][]int64 {
	equal := op == OpIndexedBlock || op == OpHIndexedBlock
	common := g.count(3)
	lens, displs := []int64{}, []int64{}
	var at, length int64
	for range g.count(6) {
		at = g.after(at, length, part, op == OpHIndexed || op == OpHIndexedBlock)
		if length = common; !equal {
			length = g.between(1, 4) % 4
		}
		lens, displs = append(lens, length), append(displs, at)
	}
	if equal {
		lens = []int64{common}
	}
	return [][]int64{lens, displs}
}

func (g generator) fields(r *Recipe, depth int) {
	for range g.between(0, 2) {
		r.Parts = append(r.Parts, g.draw(int(g.between(0, int64(min(depth-1, 2))))))
	}
	if g.tidy && slices.ContainsFunc(r.Parts, func(p Type) bool { return p.Marked }) {
		// Data of an unmarked field would lie outside the struct's bounds.
		for i, p := range r.Parts {
			if !p.Marked {
				r.Parts[i] = Recipe{OpResized, [][]int64{{p.LB, p.Extent()}}, []Type{p}}.Build()
			}
		}
	}
	var lens, displs []int64
	var end int64
	for _, p := range r.Parts {
		length, at := g.count(3), end+g.gap()
		lens, displs = append(lens, length), append(displs, at)
		end = at + p.LB + length*p.Extent()
	}
	r.Args = [][]int64{lens, displs}
}

func (g generator) bounds(part Type) []int64 {
	if g.tidy {
		return []int64{0, part.UB + g.gap()}
	}
	if g.between(0, 3) == 3 {
		return []int64{g.gap(), g.gap()}
	}
	return []int64{g.gap(), part.Extent() + g.gap()}
}

func (g generator) sizes() []int64 {
	sizes := make([]int64, g.between(1, 3))
	for i := range sizes {
		most := []int64{12, 6, 4}[len(sizes)-1]
		sizes[i] = most + 1 - g.between(1, most)
	}
	return sizes
}

func (g generator) subarray() [][]int64 {
	sizes := g.sizes()
	var subsizes, starts []int64
	for _, size := range sizes {
		length := g.count(size)
		subsizes, starts = append(subsizes, length), append(starts, g.between(0, size-length))
	}
	return [][]int64{{g.between(0, 1)}, sizes, subsizes, starts}
}

func (g generator) darray() [][]int64 {
	sizes := g.sizes()
	var spreads, blocks, grid []int64
	for _, size := range sizes {
		spread, block, ranks := datatype.Cyclic-datatype.Spread(g.between(0, 2)), g.between(0, 3), g.between(1, 3)
		switch {
		case spread == datatype.Whole:
			block, ranks = 0, 1
		case spread == datatype.Block && block > 0:
			block += (size - 1) / ranks
		}
		spreads, blocks, grid = append(spreads, int64(spread)), append(blocks, block), append(grid, ranks)
	}
	return [][]int64{{g.between(0, 1), g.between(0, product(grid)-1)}, sizes, spreads, blocks, grid}
}
