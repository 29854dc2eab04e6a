package chunk

import "fmt"

type kind uint8

const (
	blockKind    kind = iota // one run
	repeatKind               // count copies of child, stride apart
	listKind                 // two or more runs within 32 bits of the first
	sequenceKind             // two or more other nodes
)

// patternRuns is the most runs that a node may have and still be kept as a run
// list, so that a repeat of it is walked as one batch.
const patternRuns = 16

// node is an immutable subtree, which many parents may share. Its offsets count
// from its first data byte. It knows its own totals, so no question about a
// whole node walks it. Only the root of the empty map has size 0.
type node struct {
	kind    kind
	depth   uint8 // levels below this one
	ordered bool

	size   int64
	lo, hi int64 // lo <= 0 < hi, and hi-lo fits in an int64
	end    int64 // where the last run ends
	runs   int64
	edges  int64 // the starts and ends of the runs have no lower set bit than this
	wire   int64 // bound on the length of a Fragment of the whole node, modulo 2^64

	child         *node
	count, stride int64
	list          runList // of a list, and as a second form of a short repeat of a block
	parts         []part
}

// part is one member of a sequence, with the sums over the members before it.
type part struct {
	node *node
	at   int64
	pos  int64
	wire int64
}

func newBlock(size int64) *node {
	return &node{kind: blockKind, ordered: true, size: size, hi: size, end: size, runs: 1, edges: size, wire: recordHeader}
}

// continuesAt reports whether copies of n, stride apart, form one longer repeat
// of n's child.
func (n *node) continuesAt(stride int64) bool {
	var c Checked
	return n.kind == repeatKind && c.Mul(n.count, n.stride) == stride && !c.Overflow
}

func newRepeat(child *node, count, stride int64) (*node, error) {
	switch {
	case count < 0:
		return nil, fmt.Errorf("%w: negative count %d", ErrInvalid, count)
	case count == 0 || child.size == 0:
		return emptyMap.root, nil
	case count == 1:
		return child, nil
	}
	var c Checked
	size := c.Mul(child.size, count)
	reach := c.Mul(count-1, stride)
	lo, hi := c.Add(child.lo, min(reach, 0)), c.Add(child.hi, max(reach, 0))
	c.Sub(hi, lo)
	switch {
	case c.Overflow:
		return nil, ErrOverflow
	case child.kind == blockKind && stride == child.size:
		return newBlock(size), nil
	case child.continuesAt(stride):
		return newRepeat(child.child, count*child.count, child.stride)
	}
	n := &node{
		kind: repeatKind, depth: child.depth + 1, ordered: child.ordered && stride >= child.end,
		size: size, lo: lo, hi: hi, end: reach + child.end, runs: child.runs * count,
		edges: child.edges | stride, wire: child.repeatWire(count),
		child: child, count: count, stride: stride,
	}
	if stride == child.end {
		n.runs -= count - 1
	}
	if n.depth > MaxDepth {
		return nil, ErrTooDeep
	}
	if n.small() {
		n.list = n.flatten()
		if child.kind != blockKind {
			return newList(n.list), nil
		}
	}
	return n, nil
}

// small reports whether n is better kept as a run list.
func (n *node) small() bool {
	return n.runs <= patternRuns && fits32(n.size) && fits32(n.hi-n.lo)
}

// flatten lists the runs of a small node.
func (n *node) flatten() runList {
	list := make(runList, 0, n.runs+1)
	var pos int64
	for offset, length := range (Span{Map: &Map{root: n}, To: n.size}).All() {
		list = append(list, makeEntry(offset, pos))
		pos += length
	}
	return append(list, makeEntry(0, pos))
}

// newList takes two or more runs, the first at offset and position 0.
func newList(list runList) *node {
	n := &node{kind: listKind, ordered: true, size: list.size(), runs: int64(list.runs()), list: list, wire: listWire(list.runs())}
	for i := range list.runs() {
		offset, length := list.run(i)
		n.ordered = n.ordered && offset >= n.end
		n.end = offset + length
		n.lo, n.hi = min(n.lo, offset), max(n.hi, n.end)
		n.edges |= offset | n.end
	}
	return n
}

// newSequence takes two or more parts, the first at offset 0, and fills in
// their sums.
func newSequence(parts []part) (*node, error) {
	n := &node{kind: sequenceKind, ordered: true, parts: parts}
	var c Checked
	for i := range parts {
		p := &parts[i]
		p.pos, p.wire = n.size, n.wire
		n.size = c.Add(n.size, p.node.size)
		n.wire += p.node.wire
		n.runs += p.node.runs
		if i > 0 && p.at == n.end {
			n.runs--
		}
		n.ordered = n.ordered && p.node.ordered && p.at >= n.end
		n.lo, n.hi = min(n.lo, c.Add(p.at, p.node.lo)), max(n.hi, c.Add(p.at, p.node.hi))
		n.end = p.at + p.node.end
		n.edges |= p.at | p.node.edges
		n.depth = max(n.depth, p.node.depth+1)
	}
	c.Sub(n.hi, n.lo)
	switch {
	case c.Overflow:
		return nil, ErrOverflow
	case n.depth > MaxDepth:
		return nil, ErrTooDeep
	case n.runs == 1:
		return newBlock(n.size), nil
	case n.small():
		return newList(n.flatten()), nil
	}
	return n, nil
}

// partAt returns the index of the part of a sequence that holds position pos.
func (n *node) partAt(pos int64) int {
	lo, hi := 0, len(n.parts)
	for hi-lo > 1 {
		if mid := (lo + hi) / 2; n.parts[mid].pos <= pos {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// offset returns the offset of the byte at position pos, 0 <= pos < n.size.
func (n *node) offset(pos int64) int64 {
	var at int64
	for {
		switch n.kind {
		case blockKind:
			return at + pos
		case repeatKind:
			k := pos / n.child.size
			at, pos, n = at+k*n.stride, pos-k*n.child.size, n.child
		case listKind:
			e := &n.list[n.list.find(pos)]
			return at + e.offset() + pos - e.pos()
		case sequenceKind:
			p := &n.parts[n.partAt(pos)]
			at, pos, n = at+p.at, pos-p.pos, p.node
		}
	}
}

// before returns how many data bytes of an ordered node lie below offset >= 0.
func (n *node) before(offset int64) int64 {
	var pos int64
	for offset < n.hi {
		switch n.kind {
		case blockKind:
			return pos + offset
		case repeatKind:
			k := offset / n.stride
			pos, offset, n = pos+k*n.child.size, offset-k*n.stride, n.child
		case listKind:
			i := n.list.findOffset(offset)
			start, length := n.list.run(i)
			return pos + n.list[i].pos() + min(offset-start, length)
		case sequenceKind:
			lo, hi := 0, len(n.parts)
			for hi-lo > 1 {
				if mid := (lo + hi) / 2; n.parts[mid].at <= offset {
					lo = mid
				} else {
					hi = mid
				}
			}
			p := &n.parts[lo]
			pos, offset, n = pos+p.pos, offset-p.at, p.node
		}
	}
	return pos + n.size
}
