package subfile

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"sort"
)

const (
	maxDimensions = 16
	maxChunk      = 64 << 20 // bytes
	maxChunks     = 1 << 22  // that have been written
	maxSize       = 1 << 60

	// A default chunk is this share of its array, within these sizes: about 16
	// to a side in three dimensions.
	defaultShare               = 4096
	smallestChunk, normalChunk = 128 << 10, 4 << 20
)

// Layout says how a file is cut into chunks. The file is a header followed by
// any number of row-major arrays of one shape, and may end anywhere. The zero
// Layout cuts a row of bytes into chunks of 4 MiB.
type Layout struct {
	// Shape and Chunk count elements, slowest dimension first. Without a Chunk,
	// the longest side is halved until a chunk is small enough.
	Shape, Chunk []int64
	// Element is the size of one element in bytes. Zero means 1.
	Element int64
	// Header is the number of bytes before the first array.
	Header int64
	// Zstd compresses each chunk that shrinks by it.
	Zstd bool
}

// Resolved returns l with its defaults filled in, as an index holds it, or an
// error that wraps [fs.ErrInvalid].
func (l Layout) Resolved() (Layout, error) {
	invalid := func(format string, args ...any) (Layout, error) {
		return Layout{}, fmt.Errorf("%w: subfile layout: "+format, append([]any{fs.ErrInvalid}, args...)...)
	}
	l.Element = cmp.Or(l.Element, 1)
	if l.Element < 0 || l.Element > maxChunk || l.Header < 0 || l.Header > maxSize {
		return invalid("an element has 1 to %d bytes, and a header 0 to 2^60", maxChunk)
	}
	if len(l.Shape) == 0 {
		if len(l.Chunk) == 0 {
			l.Chunk = []int64{max(normalChunk/l.Element, 1)}
		}
		if len(l.Chunk) > 1 {
			return invalid("chunks of %d dimensions need the array's shape too", len(l.Chunk))
		}
		l.Shape = l.Chunk
	}
	l.Shape, l.Chunk = slices.Clone(l.Shape), slices.Clone(l.Chunk)
	total := volume(l.Shape, l.Element)
	if total < 0 || len(l.Shape) > maxDimensions {
		return invalid("the shape %v must have 1 to %d positive lengths, and at most 2^60 bytes", l.Shape, maxDimensions)
	}
	if len(l.Chunk) == 0 {
		l.Chunk = slices.Clone(l.Shape)
		for goal := max(min(max(total/defaultShare, smallestChunk), normalChunk), l.Element); volume(l.Chunk, l.Element) > goal; {
			longest := slices.Index(l.Chunk, slices.Max(l.Chunk))
			l.Chunk[longest] = (l.Chunk[longest] + 1) / 2
		}
	}
	if len(l.Chunk) != len(l.Shape) {
		return invalid("the array has %d dimensions but its chunks have %d", len(l.Shape), len(l.Chunk))
	}
	for i := range l.Chunk {
		l.Chunk[i] = min(l.Chunk[i], l.Shape[i])
	}
	if size := volume(l.Chunk, l.Element); size < 0 || size > maxChunk {
		return invalid("a chunk of %v must have positive lengths, and at most %d MiB", l.Chunk, maxChunk>>20)
	}
	return l, nil
}

// volume returns the bytes in a box, or -1 if it is empty or too large.
func volume(lengths []int64, element int64) int64 {
	for _, n := range lengths {
		if n < 1 || n > maxSize/element {
			return -1
		}
		element *= n
	}
	return element
}

// grid is the arithmetic of a resolved layout. Chunks are numbered from the
// header's on, and then in row-major order in each array. A chunk holds its
// bytes in the order of the file, and is smaller at an array's far edges.
type grid struct {
	shape, chunk         []int64 // the last dimension counts bytes
	header, headerChunks int64
	array, chunks        int64 // bytes and chunks of one array
	full                 int64 // bytes of the largest chunk
}

func newGrid(l Layout) *grid {
	g := &grid{shape: append(slices.Clone(l.Shape), l.Element), chunk: append(slices.Clone(l.Chunk), l.Element), header: l.Header}
	// A last dimension that is not cut makes the rows of the one before it longer.
	for n := len(g.shape) - 1; n > 0 && g.shape[n] == g.chunk[n]; n-- {
		g.shape[n-1] *= g.shape[n]
		g.chunk[n-1] *= g.shape[n]
		g.shape, g.chunk = g.shape[:n], g.chunk[:n]
	}
	g.array, g.full, g.chunks = volume(g.shape, 1), volume(g.chunk, 1), 1
	for d := range g.shape {
		g.chunks *= g.across(d)
	}
	g.headerChunks = (g.header + g.full - 1) / g.full
	return g
}

// across returns the number of chunks along a dimension.
func (g *grid) across(d int) int64 { return (g.shape[d]-1)/g.chunk[d] + 1 }

// side returns the length along d of the chunks that are i-th along it.
func (g *grid) side(d int, i int64) int64 { return min(g.chunk[d], g.shape[d]-i*g.chunk[d]) }

// slab returns the least range of the file that holds only whole chunks.
func (g *grid) slab() int64 { return g.array / g.shape[0] * g.chunk[0] }

// locate returns the chunk that has a byte of the file, where it has it, and
// how many bytes follow on in both.
func (g *grid) locate(offset int64) (id, at, run int64) {
	if offset < g.header {
		at = offset % g.full
		return offset / g.full, at, min(g.full-at, g.header-offset)
	}
	offset -= g.header
	chunks, bytes := int64(1), int64(1)
	for d := len(g.shape) - 1; d >= 0; d-- {
		x := offset % g.shape[d]
		i, within := x/g.chunk[d], x%g.chunk[d]
		if run == 0 {
			run = g.side(d, i) - within
		}
		id, at = id+i*chunks, at+within*bytes
		offset, chunks, bytes = offset/g.shape[d], chunks*g.across(d), bytes*g.side(d, i)
	}
	return g.headerChunks + offset*g.chunks + id, at, run
}

// offset is the reverse of locate.
func (g *grid) offset(id, at int64) (offset int64) {
	if id < g.headerChunks {
		return id*g.full + at
	}
	id -= g.headerChunks
	stride := int64(1)
	for d := len(g.shape) - 1; d >= 0; d-- {
		i := id % g.across(d)
		offset += (i*g.chunk[d] + at%g.side(d, i)) * stride
		id, at, stride = id/g.across(d), at/g.side(d, i), stride*g.shape[d]
	}
	return g.header + id*g.array + offset
}

// size returns the bytes in a chunk.
func (g *grid) size(id int64) int64 {
	if id < g.headerChunks {
		return min(g.full, g.header-id*g.full)
	}
	id -= g.headerChunks
	size := int64(1)
	for d := len(g.shape) - 1; d >= 0; d-- {
		size, id = size*g.side(d, id%g.across(d)), id/g.across(d)
	}
	return size
}

// holds reports whether a file of some size reaches to byte length-1 of a chunk.
func (g *grid) holds(size, id, length int64) bool {
	return id >= 0 && (id-g.headerChunks)/g.chunks <= maxSize/g.array &&
		length > 0 && length <= g.size(id) && g.offset(id, length-1) < size
}

// below returns how many bytes of a chunk lie before an offset of the file.
func (g *grid) below(id, offset int64) int64 {
	return int64(sort.Search(int(g.size(id)), func(at int) bool { return g.offset(id, int64(at)) >= offset }))
}
