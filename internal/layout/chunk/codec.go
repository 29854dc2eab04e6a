package chunk

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// An encoded map is a version byte, the origin, the number of nodes, and the
// nodes, children before parents and the root last. A node is its kind and:
//
//	block     size
//	repeat    child, count, stride
//	list      number of runs; for each, the gap from the last run's end, and the length
//	sequence  number of parts; for each, the node and the distance from the last part
//
// Every number is a signed varint. A node is named by its index, so a shared
// subtree is written once. The empty map has no nodes.
const codecVersion = 1

const (
	// MaxEncoded is the greatest length of an encoded map.
	MaxEncoded = 256 << 20
	// maxNodes bounds the memory that a short encoding can claim.
	maxNodes = 1 << 22
)

var (
	// ErrCorrupt means that bytes are not an encoded map or a fragment.
	ErrCorrupt = errors.New("corrupt layout data")
	// ErrTooLarge means that a map is too intricate to encode.
	ErrTooLarge = fmt.Errorf("layout takes more than %d MiB or %d nodes to describe", MaxEncoded>>20, maxNodes)
)

// AppendBinary appends a compact encoding of m to b. On error b is returned as it was.
func (m *Map) AppendBinary(b []byte) ([]byte, error) {
	e := encoder{ids: make(map[*node]int64)}
	if m.Size() > 0 {
		e.number(m.root)
	}
	if len(e.nodes) > maxNodes {
		return b, ErrTooLarge
	}
	out := binary.AppendVarint(append(b, codecVersion), m.origin)
	out = binary.AppendVarint(out, int64(len(e.nodes)))
	for _, n := range e.nodes {
		if out = e.appendNode(out, n); len(out)-len(b) > MaxEncoded {
			return b, ErrTooLarge
		}
	}
	return out, nil
}

type encoder struct {
	ids   map[*node]int64
	nodes []*node
}

// number gives an index to each node under n that has none, children first.
func (e *encoder) number(n *node) {
	if _, seen := e.ids[n]; seen {
		return
	}
	if n.kind == repeatKind {
		e.number(n.child)
	}
	for i := range n.parts {
		e.number(n.parts[i].node)
	}
	e.ids[n] = int64(len(e.nodes))
	e.nodes = append(e.nodes, n)
}

func (e *encoder) appendNode(b []byte, n *node) []byte {
	put := binary.AppendVarint
	b = put(b, int64(n.kind))
	var last int64
	switch n.kind {
	case blockKind:
		b = put(b, n.size)
	case repeatKind:
		b = put(put(put(b, e.ids[n.child]), n.count), n.stride)
	case listKind:
		b = put(b, int64(n.list.runs()))
		for i := range n.list.runs() {
			offset, length := n.list.run(i)
			b = put(put(b, offset-last), length)
			last = offset + length
		}
	case sequenceKind:
		b = put(b, int64(len(n.parts)))
		for _, p := range n.parts {
			b = put(put(b, e.ids[p.node]), p.at-last)
			last = p.at
		}
	}
	return b
}

// Decode returns the map that AppendBinary encoded as b, which it does not
// keep. It trusts nothing: each node is rebuilt by the checked constructors.
func Decode(b []byte) (*Map, error) {
	if len(b) > MaxEncoded {
		return nil, ErrTooLarge
	}
	if len(b) == 0 || b[0] != codecVersion {
		return nil, fmt.Errorf("%w: not a chunk map of version %d", ErrCorrupt, codecVersion)
	}
	d := decoder{rest: b[1:]}
	origin, count := d.number(), d.count()
	if count > maxNodes {
		return nil, ErrTooLarge
	}
	root := emptyMap.root
	for d.err == nil && len(d.nodes) < count {
		root = d.node()
		d.nodes = append(d.nodes, root)
	}
	if len(d.rest) > 0 {
		d.fail("bytes after the last node")
	}
	if d.err != nil {
		return nil, d.err
	}
	m, err := place(root, origin)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return m, nil
}

// decoder keeps its first error, after which it returns harmless values.
type decoder struct {
	rest  []byte
	nodes []*node
	err   error
}

func (d *decoder) fail(why string) {
	if d.err == nil {
		d.err = fmt.Errorf("%w: %s", ErrCorrupt, why)
	}
}

func (d *decoder) number() int64 {
	v, n := binary.Varint(d.rest)
	if n <= 0 {
		d.fail("a number is cut short or too long")
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) positive() int64 {
	v := d.number()
	if v <= 0 {
		d.fail("a length or count is not positive")
		return 1
	}
	return v
}

// count reads the number of items to follow, each of which takes two bytes or more.
func (d *decoder) count() int {
	v := d.number()
	if v < 0 || v > int64(len(d.rest)/2) {
		d.fail("a count exceeds the data that follows")
		return 0
	}
	return int(v)
}

func (d *decoder) earlier() *node {
	id := d.number()
	if id < 0 || id >= int64(len(d.nodes)) {
		d.fail("a node refers to one that does not precede it")
		return byteMap.root
	}
	return d.nodes[id]
}

func (d *decoder) node() *node {
	var (
		n   *node
		err error
	)
	switch d.number() {
	case int64(blockKind):
		n = newBlock(d.positive())
	case int64(repeatKind):
		n, err = newRepeat(d.earlier(), d.positive(), d.number())
	case int64(listKind):
		n, err = d.list()
	case int64(sequenceKind):
		n, err = d.sequence()
	default:
		d.fail("unknown kind of node")
	}
	if err != nil && d.err == nil {
		d.err = fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return n
}

func (d *decoder) list() (*node, error) {
	runs := d.count()
	b := builder{open: make(runList, 0, runs+1)}
	var end int64
	for i := 0; i < runs && d.err == nil; i++ {
		at, length := b.math.Add(end, d.number()), d.positive()
		b.addRun(at, length)
		end = at + length
	}
	m, err := b.finish()
	if err != nil {
		return nil, err
	}
	if m.Size() == 0 || m.origin != 0 {
		d.fail("a list does not start at offset 0")
	}
	return m.root, nil
}

func (d *decoder) sequence() (*node, error) {
	parts := make([]part, d.count())
	var (
		c  Checked
		at int64
	)
	for i := range parts {
		parts[i].node = d.earlier()
		at = c.Add(at, d.number())
		parts[i].at = at
	}
	if c.Overflow {
		return nil, ErrOverflow
	}
	if len(parts) == 0 || parts[0].at != 0 {
		d.fail("a sequence does not start at offset 0")
		return nil, d.err
	}
	return join(parts)
}
