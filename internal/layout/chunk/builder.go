package chunk

import "slices"

// inlineRuns is the most runs that a member of a sequence may have and still be
// dissolved into a run list, where it is walked faster and costs little more.
const inlineRuns = 8

// builder joins nodes and runs, given in data order, into the simplest map.
// Runs collect in an open list for as long as they fit in 32 bits.
type builder struct {
	math  Checked
	err   error
	parts []part // at absolute offsets until finish

	open      runList // lacks its closing entry
	origin    int64   // absolute offset of the open list; the rest are relative to it
	size, end int64
	edges     int64
	backward  int64 // negative once a run has started before the end of the last

	blocks map[int64]*node // by size: runs too far apart for a list share their nodes
}

// add appends n with its first byte at the absolute offset at.
func (b *builder) add(n *node, at int64) {
	switch {
	case n.size == 0:
	case n.kind == blockKind:
		b.addRun(at, n.size)
	case n.list != nil && n.runs <= inlineRuns:
		for i := range n.list.runs() {
			offset, length := n.list.run(i)
			b.addRun(b.math.Add(at, offset), length)
		}
	default:
		b.closeList()
		b.parts = append(b.parts, part{node: n, at: at})
	}
}

func (b *builder) addRun(at, length int64) {
	b.math.Add(at, length)
	if !fits32(length) {
		b.closeList()
		b.addBlock(at, length)
		return
	}
	if len(b.open) > 0 && (!fits32(b.math.Sub(at, b.origin)) || !fits32(b.size+length)) {
		b.closeList()
	}
	if len(b.open) == 0 {
		b.origin, b.size, b.end, b.edges, b.backward = at, 0, 0, 0, 0
	}
	offset := at - b.origin
	if len(b.open) == 0 || offset != b.end {
		b.open = append(b.open, makeEntry(offset, b.size))
	}
	b.backward |= offset - b.end
	b.size += length
	b.end = offset + length
	b.edges |= offset | b.end
}

// addBlock appends a run as a part of its own.
func (b *builder) addBlock(at, length int64) {
	if last := len(b.parts) - 1; last >= 0 {
		if p := &b.parts[last]; p.node.kind == blockKind && p.at+p.node.size == at {
			p.node = newBlock(b.math.Add(p.node.size, length))
			return
		}
	}
	n := b.blocks[length]
	if n == nil {
		n = newBlock(length)
		if b.blocks == nil {
			b.blocks = make(map[int64]*node)
		}
		b.blocks[length] = n
	}
	b.parts = append(b.parts, part{node: n, at: at})
}

// closeList turns the open list into a part.
func (b *builder) closeList() {
	if len(b.open) <= 1 {
		if len(b.open) == 1 {
			b.addBlock(b.origin, b.size)
		}
		b.open = b.open[:0]
		return
	}
	b.open = append(b.open, makeEntry(0, b.size))
	list := b.open
	b.open = list[:0]
	if length, stride, ok := list.regular(); ok {
		n, err := newRepeat(newBlock(length), int64(list.runs()), stride)
		if err != nil {
			b.err = err
			return
		}
		b.parts = append(b.parts, part{node: n, at: b.origin})
		return
	}
	// A list keeps its whole buffer alive, so a much smaller one moves out.
	if len(list) < cap(list)/8 {
		list = slices.Clone(list)
	} else {
		b.open = list[len(list):]
	}
	b.parts = append(b.parts, part{node: b.listNode(list), at: b.origin})
}

// listNode spares an ordered list a second pass: its totals are known already.
func (b *builder) listNode(list runList) *node {
	if b.backward < 0 {
		return newList(list)
	}
	return &node{
		kind: listKind, ordered: true, size: b.size, hi: b.end, end: b.end,
		runs: int64(list.runs()), edges: b.edges, wire: listWire(list.runs()), list: list,
	}
}

func (b *builder) finish() (*Map, error) {
	b.closeList()
	var origin int64
	if len(b.parts) > 0 {
		origin = b.parts[0].at
	}
	for i := range b.parts {
		b.parts[i].at = b.math.Sub(b.parts[i].at, origin)
	}
	switch {
	case b.math.Overflow:
		return nil, ErrOverflow
	case b.err != nil:
		return nil, b.err
	}
	n, err := join(b.parts)
	if err != nil {
		return nil, err
	}
	return place(n, origin)
}

// join returns the simplest node for parts, the first of which is at offset 0.
func join(parts []part) (*node, error) {
	switch len(parts) {
	case 0:
		return emptyMap.root, nil
	case 1:
		return parts[0].node, nil
	}
	var c Checked
	for i := 1; i < len(parts); i++ {
		if parts[i].node != parts[0].node || c.Sub(parts[i].at, parts[i-1].at) != parts[1].at || c.Overflow {
			return newSequence(parts)
		}
	}
	return newRepeat(parts[0].node, int64(len(parts)), parts[1].at)
}
