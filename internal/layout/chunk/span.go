package chunk

import (
	"fmt"
	"iter"
	"math"
)

// maxGrain is the largest value of Span.Grain.
const maxGrain = 4096

// Span is the data bytes [From, To) of Map tiled without end: tile k lies at
// Base + k*Extent. It is a plain value, and no method allocates. The zero Span
// is empty.
type Span struct {
	Map                    *Map
	Base, Extent, From, To int64
}

// Contiguous returns the span of the single run [offset, offset+length).
func Contiguous(offset, length int64) Span {
	return Span{Map: byteMap, Base: offset, Extent: 1, To: length}
}

// Len returns the number of data bytes.
func (s Span) Len() int64 { return s.To - s.From }

// Check returns ErrOverflow if an offset of s, or the distance between two,
// overflows, and ErrInvalid if [From, To) is not a range of its data. The other
// methods assume that it passed.
func (s Span) Check() error {
	switch {
	case s.From < 0 || s.To < s.From:
		return fmt.Errorf("%w: data range [%d, %d)", ErrInvalid, s.From, s.To)
	case s.From == s.To:
		return nil
	case s.Map == nil || s.Map.root.size == 0:
		return fmt.Errorf("%w: %d bytes asked of a layout that holds none", ErrInvalid, s.Len())
	}
	var c Checked
	n := s.Map.root
	first, last := s.tiles()
	origin := c.Add(s.Base, s.Map.origin)
	a, b := c.Add(origin, c.Mul(first, s.Extent)), c.Add(origin, c.Mul(last, s.Extent))
	hi := n.hi
	if hi > math.MaxInt64-max(a, b, 0)+min(a, b, 0) && s.Ordered() {
		hi = n.offset(s.To-1-last*n.size) + 1 // the rest of the last tile does not count
	}
	c.Sub(c.Add(max(a, b), hi), c.Add(min(a, b), n.lo))
	if c.Overflow {
		return ErrOverflow
	}
	return nil
}

// Slice returns the data bytes [from, to) of s, counted from s.From.
func (s Span) Slice(from, to int64) Span {
	s.From, s.To = s.From+from, s.From+to
	return s
}

// Shift returns s with by added to every offset.
func (s Span) Shift(by int64) Span {
	s.Base += by
	return s
}

// origin returns the offset of position 0.
func (s *Span) origin() int64 { return s.Base + s.Map.origin }

// solid reports whether the tiles of a span that is not empty form one run.
func (s *Span) solid() bool { return s.Map.root.kind == blockKind && s.Map.root.size == s.Extent }

// tiles returns the first and last tile that a span that is not empty touches.
func (s *Span) tiles() (first, last int64) {
	size := s.Map.root.size
	if s.To <= size {
		return 0, 0
	}
	return s.From / size, (s.To - 1) / size
}

// Offset returns the offset of data byte i, counted from s.From. It may lie
// past the end of s. If the map is empty, the answer is Base.
func (s Span) Offset(i int64) int64 {
	if s.Map == nil || s.Map.root.size == 0 {
		return s.Base
	}
	n, pos := s.Map.root, s.From+i
	if s.solid() {
		return s.origin() + pos
	}
	tile := pos / n.size
	return s.origin() + tile*s.Extent + n.offset(pos-tile*n.size)
}

// Bounds returns a range of offsets that holds s, or 0, 0 if s is empty. It is
// exact if s is Ordered; otherwise it encloses the tiles that s touches.
func (s Span) Bounds() (lo, hi int64) {
	if s.Len() <= 0 {
		return 0, 0
	}
	if s.Ordered() {
		return s.Offset(0), s.Offset(s.Len()-1) + 1
	}
	first, last := s.tiles()
	a, b := s.origin()+first*s.Extent, s.origin()+last*s.Extent
	return min(a, b) + s.Map.root.lo, max(a, b) + s.Map.root.hi
}

// Ordered reports whether the map is Ordered and the tiles that s touches
// neither overlap nor go backwards. An empty span is ordered.
func (s Span) Ordered() bool {
	if s.Len() <= 0 {
		return true
	}
	n := s.Map.root
	if !n.ordered || s.Extent >= n.hi {
		return n.ordered
	}
	first, last := s.tiles()
	return first == last
}

// Dense reports whether s is a single run, and where that starts. An empty span
// is a run of no length at Offset(0).
func (s Span) Dense() (offset int64, ok bool) {
	offset = s.Offset(0)
	if s.Len() <= 0 || s.solid() {
		return offset, true
	}
	ok = s.Offset(s.Len()-1)-offset == s.Len()-1
	if ok && !s.Ordered() {
		for _, length := range s.All() {
			return offset, length == s.Len()
		}
	}
	return offset, ok
}

// Before returns how many data bytes of s, which must be Ordered, lie below offset.
func (s Span) Before(offset int64) int64 {
	if s.Len() <= 0 {
		return 0
	}
	n := s.Map.root
	first, last := s.tiles()
	start := s.origin() + first*s.Extent
	if offset <= start {
		return 0
	}
	// The distance is positive, but only as an unsigned number is it sure to fit.
	rest, tile := uint64(offset-start), first
	if last > first {
		k := min(rest/uint64(s.Extent), uint64(last-first))
		rest, tile = rest-k*uint64(s.Extent), first+int64(k)
	}
	within := n.before(int64(min(rest, math.MaxInt64)))
	return max(tile*n.size+min(within, s.To-tile*n.size)-s.From, 0)
}

// Grain returns a power of two, at most 4096, that divides the start and the
// end of every run. It is as large as can be known without a walk.
func (s Span) Grain() int64 {
	if s.Len() <= 0 {
		return maxGrain
	}
	start, end := s.Offset(0), s.Offset(s.Len()-1)+1
	edges := maxGrain | start | end
	if end-start != s.Len() || !s.Ordered() {
		first, last := s.tiles()
		edges |= (s.origin() + first*s.Extent) | s.Map.root.edges
		if last > first {
			edges |= s.Extent
		}
	}
	return edges & -edges
}

// Runs estimates the number of runs from the map's mean run length. It is at
// least 1 unless s is empty.
func (s Span) Runs() int64 {
	if s.Len() <= 0 {
		return 0
	}
	n := s.Map.root
	perTile, joined := n.runs, int64(0)
	if n.end == s.Extent { // each tile's last run goes on into the next tile
		perTile, joined = perTile-1, 1
	}
	runs := math.Ceil(float64(s.Len()) / float64(n.size) * float64(perTile))
	if runs >= float64(s.Len()) {
		return s.Len()
	}
	return max(int64(runs)+joined, 1)
}

// All yields the offset and length of each run in data order, with adjacent
// runs merged.
func (s Span) All() iter.Seq2[int64, int64] {
	return func(yield func(offset, length int64) bool) { s.each(yield) }
}

func (s Span) each(yield func(offset, length int64) bool) {
	var (
		c cursor
		b batch
		m merger
	)
	for c.start(s); c.left() > 0; {
		c.take(&b, c.left())
		if !m.feed(&b, yield) {
			return
		}
	}
	m.flush(yield)
}
