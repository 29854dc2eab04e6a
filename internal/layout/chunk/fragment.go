package chunk

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
)

// Fragment is the flat wire form of an Ordered span inside one stage, whose
// offsets lie in [0, 1<<30]. A strided group is one record, and an irregular
// run costs 8 bytes. It needs no alignment.
//
// A record is one batch: four little-endian 32-bit words, which are the offset
// (signed), the count, the stride and the shape. A shape below 1<<31 is the
// length of a single run. Otherwise its low bits are a number of runs, and a
// run list follows.
//
// On bytes that would fail Check the other methods may panic, but they never
// leave their slices.
type Fragment []byte

const (
	maxStage     = 1 << 30
	recordHeader = 16
	listShape    = 1 << 31
)

// listWire returns the length of a record with a list.
func listWire(runs int) int64 { return recordHeader + int64(runs+1)*entrySize }

// repeatWire bounds the length of the records for count whole copies of n.
func (n *node) repeatWire(count int64) int64 {
	switch {
	case n.kind == blockKind:
		return recordHeader
	case n.list != nil:
		return listWire(n.list.runs())
	}
	return count * n.wire
}

// rangeWire bounds the length of the records for the positions [from, to) of
// repeated copies of n. It mirrors what a cursor does.
func (n *node) rangeWire(from, to int64) int64 {
	first, last := from/n.size, (to-1)/n.size
	from, to = from-first*n.size, to-last*n.size
	if first == last {
		return n.partWire(from, to)
	}
	var wire int64
	if from > 0 {
		wire += n.partWire(from, n.size)
		first++
	}
	if to < n.size {
		wire += n.partWire(0, to)
		last--
	}
	if first <= last {
		wire += n.repeatWire(last - first + 1)
	}
	return wire
}

// partWire is rangeWire inside one copy of n.
func (n *node) partWire(from, to int64) int64 {
	switch {
	case n.kind == blockKind || to-from == n.size:
		return n.repeatWire(1)
	case n.list != nil: // whole runs between two cut ones
		return listWire(n.list.find(to-1)-n.list.find(from)+1) + 2*recordHeader
	case n.kind == repeatKind:
		return n.child.rangeWire(from, to)
	}
	i, j := n.partAt(from), n.partAt(to-1)
	head, tail := &n.parts[i], &n.parts[j]
	if i == j {
		return head.node.partWire(from-head.pos, to-head.pos)
	}
	return head.node.partWire(from-head.pos, head.node.size) + tail.wire - n.parts[i+1].wire + tail.node.partWire(0, to-tail.pos)
}

// FragmentBound returns an upper bound on what AppendFragment appends for s,
// without walking it. It is a multiple of 8.
func (s Span) FragmentBound() int64 {
	switch {
	case s.Len() <= 0:
		return 0
	case s.solid():
		return recordHeader
	case s.Len() > math.MaxInt64>>8: // the sums below could wrap
		return math.MaxInt64 &^ 7
	}
	tile, _ := s.tiling()
	return tile.rangeWire(s.From, s.To)
}

// AppendFragment appends the Fragment of s to b. It does not allocate if b has
// room for s.FragmentBound() more bytes. The length appended is a multiple of 8.
// It panics unless s is Ordered and lies inside [0, 1<<30].
func AppendFragment(b []byte, s Span) []byte {
	if !s.Ordered() {
		panic("chunk: fragment of a span that is not ordered")
	}
	var (
		c cursor
		r batch
	)
	for c.start(s); c.left() > 0; {
		c.take(&r, c.left())
		if r.count == 1 {
			r.stride = 0
		}
		if at, width := r.reach(); !inside(maxStage, at, r.stride, width, r.count) {
			panicOutside(maxStage, at, r.stride, width, r.count)
		}
		shape := uint64(r.size)
		if r.list != nil {
			shape = listShape | uint64(r.list.runs())
		}
		b = binary.LittleEndian.AppendUint64(b, uint64(uint32(r.at))|uint64(r.count)<<32)
		b = binary.LittleEndian.AppendUint64(b, uint64(r.stride)|shape<<32)
		b = append(b, r.list.bytes()...)
	}
	return b
}

// next reads the first record into b and returns the rest of f. It fails only
// if the record is cut short or has an empty list.
func (f Fragment) next(b *batch) (rest Fragment, ok bool) {
	if len(f) < recordHeader {
		return nil, false
	}
	le := binary.LittleEndian
	b.at, b.count, b.stride = int64(int32(le.Uint32(f))), int64(le.Uint32(f[4:])), int64(le.Uint32(f[8:]))
	b.size, b.list = int64(le.Uint32(f[12:])), nil
	rest = f[recordHeader:]
	if b.size < listShape {
		return rest, true
	}
	runs := b.size - listShape
	length := (runs + 1) * entrySize
	if runs == 0 || length > int64(len(rest)) {
		return nil, false
	}
	b.list = asList(rest[:length])
	b.size = b.list.size()
	return rest[length:], true
}

func (f Fragment) mustNext(b *batch) Fragment {
	rest, ok := f.next(b)
	if !ok {
		panic("chunk: malformed fragment")
	}
	return rest
}

// Check validates bytes that came from elsewhere: whole records, whose runs are
// not empty, ascend without overlap and lie in [0, stageSize). It returns the
// number of data bytes, or an error that wraps ErrCorrupt.
func (f Fragment) Check(stageSize int64) (dataBytes int64, err error) {
	var (
		b   batch
		end int64
	)
	limit := min(max(stageSize, 0), maxStage)
	for record := 0; len(f) > 0; record++ {
		var ok bool
		if f, ok = f.next(&b); !ok {
			return 0, fmt.Errorf("%w: fragment record %d is incomplete", ErrCorrupt, record)
		}
		at, width := b.reach()
		if b.list != nil && !b.list.ascends() || b.count > 1 && b.stride < width || at >= 0 && at < end {
			return 0, fmt.Errorf("%w: the runs of fragment record %d do not ascend", ErrCorrupt, record)
		}
		if !inside(limit, at, b.stride, width, b.count) {
			return 0, fmt.Errorf("%w: fragment record %d is empty or leaves a stage of %d bytes", ErrCorrupt, record, limit)
		}
		end = at + (b.count-1)*b.stride + width
		dataBytes += b.bytes()
	}
	return dataBytes, nil
}

// Scatter copies the front of packed to the runs of f in stage.
func (f Fragment) Scatter(stage, packed []byte) {
	var b batch
	packed = packed[:len(packed):len(packed)]
	for len(f) > 0 {
		f = f.mustNext(&b)
		b.scatter(stage, packed)
		packed = packed[b.bytes():]
	}
}

// Gather copies the runs of f in stage to the front of packed.
func (f Fragment) Gather(packed, stage []byte) {
	var b batch
	packed = packed[:len(packed):len(packed)]
	for len(f) > 0 {
		f = f.mustNext(&b)
		b.gather(packed, stage)
		packed = packed[b.bytes():]
	}
}

// All yields the offset and length of each run in order, with adjacent runs merged.
func (f Fragment) All() iter.Seq2[int64, int64] {
	return func(yield func(offset, length int64) bool) { f.each(yield) }
}

func (f Fragment) each(yield func(offset, length int64) bool) {
	var (
		b batch
		m merger
	)
	for len(f) > 0 {
		f = f.mustNext(&b)
		if !m.feed(&b, yield) {
			return
		}
	}
	m.flush(yield)
}
