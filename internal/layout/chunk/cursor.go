package chunk

// cursor walks a span in batches. It keeps no stack, only the innermost level
// that has more to give; when that is used up it seeks again from the root.
// Since small nodes are flattened, a level lasts long enough to pay for that.
type cursor struct {
	tile           *node
	origin, extent int64
	pos, end       int64

	leaf   batch // the repeats not yet finished; count is 0 if there are none
	within int64 // bytes taken of the first of them
	run    int   // the run of leaf.list that holds the next byte

	// The level above the leaf: the rest of a sequence, or more repeats of a node.
	parts        []part
	again        *node
	more         int64
	next, stride int64 // where the sequence, or the next repeat, starts
}

// tiling returns the smallest node that a span that is not empty repeats.
func (s Span) tiling() (tile *node, extent int64) {
	n := s.Map.root
	if n.continuesAt(s.Extent) {
		return n.child, n.stride
	}
	return n, s.Extent
}

// start points a zero cursor at the beginning of s.
func (c *cursor) start(s Span) {
	c.pos, c.end = s.From, s.To
	switch {
	case s.Len() <= 0:
	case s.solid():
		c.leaf = batch{at: s.origin() + s.From, size: s.Len(), count: 1}
	default:
		c.origin = s.origin()
		c.tile, c.extent = s.tiling()
	}
}

func (c *cursor) left() int64 { return c.end - c.pos }

// load finds the next leaf.
func (c *cursor) load() {
	switch {
	case len(c.parts) > 0:
		p := &c.parts[0]
		c.parts = c.parts[1:]
		c.descend(p.node, c.next+p.at, 1, 0, 0)
	case c.more > 0:
		at := c.next
		c.more, c.next = c.more-1, at+c.stride
		c.descend(c.again, at, 1, 0, 0)
	default:
		c.descend(c.tile, c.origin, (c.end-1)/c.tile.size+1, c.extent, c.pos)
	}
}

// descend finds the leaf at position pos of count copies of n, stride apart
// from offset at.
func (c *cursor) descend(n *node, at, count, stride, pos int64) {
	for {
		if pos >= n.size {
			k := pos / n.size
			at, count, pos = at+k*stride, count-k, pos-k*n.size
		}
		if n.kind == blockKind || n.kind == listKind || n.list != nil && count > 1 {
			c.leaf.at, c.leaf.size, c.leaf.count, c.leaf.stride, c.leaf.list = at, n.size, count, stride, n.list
			c.within, c.run = pos, 0
			if pos > 0 && n.list != nil {
				c.run = n.list.find(pos)
			}
			return
		}
		if n.kind == repeatKind {
			if count > 1 {
				c.parts, c.again, c.more, c.next, c.stride = nil, n, count-1, at+stride, stride
			}
			n, count, stride = n.child, n.count, n.stride
			continue
		}
		i := n.partAt(pos)
		c.parts, c.more, c.next = n.parts[i+1:], 0, at
		p := &n.parts[i]
		n, at, count, pos = p.node, at+p.at, 1, pos-p.pos
	}
}

// peek returns what is left of the current run. It may reach past the span's end.
func (c *cursor) peek() (offset, length int64) {
	if c.leaf.count == 0 {
		c.load()
	}
	if c.leaf.list == nil {
		return c.leaf.at + c.within, c.leaf.size - c.within
	}
	e := &c.leaf.list[c.run]
	return c.leaf.at + e.offset() + c.within - e.pos(), c.leaf.list[c.run+1].pos() - c.within
}

// skip passes over n bytes of the run that peek returned.
func (c *cursor) skip(n int64) {
	c.pos += n
	c.within += n
	if c.within == c.leaf.size {
		c.within, c.run = 0, 0
		c.leaf.at += c.leaf.stride
		c.leaf.count--
	} else if c.leaf.list != nil && c.within == c.leaf.list[c.run+1].pos() {
		c.run++
	}
}

// skipRepeats passes over count whole repeats of the leaf.
func (c *cursor) skipRepeats(count int64) {
	c.pos += count * c.leaf.size
	c.leaf.at += count * c.leaf.stride
	c.leaf.count -= count
}

// repeatsIn returns how many whole repeats of the leaf fit in limit bytes.
func (c *cursor) repeatsIn(limit int64) int64 {
	// The last tile may end past the largest position, hence unsigned.
	if uint64(c.leaf.count*c.leaf.size) <= uint64(limit) {
		return c.leaf.count
	}
	return limit / c.leaf.size
}

// take sets b to the largest next batch of at most limit bytes, and passes over
// it. It needs 0 < limit <= c.left().
func (c *cursor) take(b *batch, limit int64) {
	if c.leaf.count == 0 {
		c.load()
	}
	leaf := &c.leaf
	if c.within == 0 && limit >= leaf.size {
		b.at, b.size, b.count, b.stride, b.list = leaf.at, leaf.size, c.repeatsIn(limit), leaf.stride, leaf.list
		c.skipRepeats(b.count)
		return
	}
	offset, length := c.peek()
	b.count, b.stride = 1, 0
	if leaf.list == nil || length >= limit || c.within > leaf.list[c.run].pos() {
		b.at, b.size, b.list = offset, min(length, limit), nil
	} else {
		rest := leaf.list[c.run:]
		runs := rest.findNear(c.within + min(limit, leaf.size))
		b.at, b.size, b.list = leaf.at, rest[runs].pos()-c.within, rest[:runs+1]
		c.run += runs - 1
	}
	c.skip(b.size)
}
