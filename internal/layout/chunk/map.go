package chunk

import (
	"errors"
	"fmt"
)

// MaxDepth is the deepest nesting that a map may have after simplification.
const MaxDepth = 64

var (
	// ErrOverflow means that a size, an offset or the distance between two
	// offsets does not fit in an int64.
	ErrOverflow = errors.New("size or offset does not fit in 64 bits")
	// ErrTooDeep means that a map nests deeper than MaxDepth.
	ErrTooDeep = fmt.Errorf("layout is nested more than %d levels deep", MaxDepth)
	// ErrInvalid means that an argument makes no sense, such as a negative count.
	ErrInvalid = errors.New("invalid layout")
)

// Map is an immutable sequence of byte runs in data order. Their offsets may be
// negative, unordered or overlapping. It is safe for concurrent use.
type Map struct {
	root   *node
	origin int64 // offset of the first data byte
}

var (
	emptyMap = &Map{root: &node{kind: blockKind, ordered: true}}
	byteMap  = &Map{root: newBlock(1)}
)

// place puts the first byte of n at origin.
func place(n *node, origin int64) (*Map, error) {
	if n.size == 0 {
		return emptyMap, nil
	}
	var c Checked
	c.Add(origin, n.lo)
	c.Add(origin, n.hi)
	if c.Overflow {
		return nil, ErrOverflow
	}
	return &Map{root: n, origin: origin}, nil
}

// Block returns one run at offset 0, or the empty map if length is not positive.
func Block(length int64) *Map {
	if length <= 0 {
		return emptyMap
	}
	return &Map{root: newBlock(length)}
}

// Repeat returns count copies of m, each stride bytes after the one before.
func Repeat(m *Map, count, stride int64) (*Map, error) {
	n, err := newRepeat(m.root, count, stride)
	if err != nil {
		return nil, err
	}
	return place(n, m.origin)
}

// Shift returns m with by added to every offset.
func Shift(m *Map, by int64) (*Map, error) {
	var c Checked
	origin := c.Add(m.origin, by)
	if c.Overflow {
		return nil, ErrOverflow
	}
	return place(m.root, origin)
}

// Concat returns the parts one after another, part i shifted by displs[i].
// It keeps neither slice.
func Concat(parts []*Map, displs []int64) (*Map, error) {
	if len(parts) != len(displs) {
		return nil, fmt.Errorf("%w: %d parts but %d displacements", ErrInvalid, len(parts), len(displs))
	}
	var b builder
	for i, p := range parts {
		b.add(p.root, b.math.Add(p.origin, displs[i]))
	}
	return b.finish()
}

// Size returns the number of data bytes.
func (m *Map) Size() int64 { return m.root.size }

// Bounds returns the range of offsets really touched, or 0, 0 if m is empty.
func (m *Map) Bounds() (lo, hi int64) { return m.origin + m.root.lo, m.origin + m.root.hi }

// Runs returns the number of runs, counting as one those where each starts at
// the end of the one before.
func (m *Map) Runs() int64 { return m.root.runs }

// Ordered reports whether each run starts at or after the end of the one before.
func (m *Map) Ordered() bool { return m.root.ordered }
