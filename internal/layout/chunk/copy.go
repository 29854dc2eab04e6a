package chunk

import "fmt"

const (
	// longRun is the length from which a run is worth a kernel call of its own.
	longRun = 384
	// relaySize is how many bytes pass at a time between two maps of short,
	// unlike runs. It must stay well inside the first-level cache.
	relaySize = 4096
	// columnBytes is about how much memory is copied a column at a time, so
	// that the later columns find it in the first-level cache.
	columnBytes = 8192
)

// Copy moves the bytes of s in src to the bytes of d in dst; the spans' offsets
// index the slices. It allocates nothing, and neither reads nor writes a byte
// outside the runs, so holes may be unmapped or belong to another thread. Where
// runs of d overlap, the later wins. The runs of d must not overlap those of s
// in memory.
//
// It panics if the spans differ in length or if a run lies outside its slice.
func Copy(dst []byte, d Span, src []byte, s Span) {
	n := d.Len()
	if n != s.Len() {
		panic(fmt.Sprintf("chunk: copy of %d bytes into %d", s.Len(), n))
	}
	if n <= 0 {
		return
	}
	dst, src = dst[:len(dst):len(dst)], src[:len(src):len(src)]
	if d.solid() && s.solid() {
		copy(dst[d.origin()+d.From:][:n], src[s.origin()+s.From:][:n])
		return
	}
	var to, from cursor
	to.start(d)
	from.start(s)
	for left := n; left > 0; left = to.left() {
		dstAt, dstRun := to.peek()
		srcAt, srcRun := from.peek()
		dstRun, srcRun = min(dstRun, left), min(srcRun, left)
		alike := dstRun == srcRun && to.leaf.list == nil && from.leaf.list == nil && to.leaf.size == from.leaf.size
		dstLong, srcLong := dstRun == left || to.long(dstRun), srcRun == left || from.long(srcRun)
		switch {
		case alike && dstRun == to.leaf.size:
			count := min(to.repeatsIn(left), from.leaf.count)
			copyStrided(dst, dstAt, to.leaf.stride, src, srcAt, from.leaf.stride, dstRun, count)
			to.skipRepeats(count)
			from.skipRepeats(count)
		case alike || dstLong && srcLong && max(dstRun, srcRun)/4 < min(dstRun, srcRun):
			length := min(dstRun, srcRun)
			copy(dst[dstAt:][:length], src[srcAt:][:length])
			to.skip(length)
			from.skip(length)
		case dstLong && (dstRun > srcRun || !srcLong):
			from.gather(dst[dstAt:][:dstRun], src)
			to.skip(dstRun)
		case srcLong:
			to.scatter(dst, src[srcAt:][:srcRun])
			from.skip(srcRun)
		default:
			relay(dst, &to, src, &from)
		}
	}
}

// long reports whether the current run, of which rest bytes are left, is known
// to be a long one.
func (c *cursor) long(rest int64) bool {
	return rest >= longRun || c.leaf.list == nil && c.leaf.size >= longRun
}

// relay copies the next bytes through a buffer on the stack. Two passes of the
// batch kernels beat one that must stop at every edge of either map.
func relay(dst []byte, to *cursor, src []byte, from *cursor) {
	var buffer [relaySize]byte
	packed := buffer[:min(relaySize, to.left())]
	from.gather(packed, src)
	to.scatter(dst, packed)
}

// gather fills packed with the cursor's next bytes, read from mem.
func (c *cursor) gather(packed, mem []byte) {
	var b batch
	for len(packed) > 0 {
		c.take(&b, int64(len(packed)))
		b.gather(packed, mem)
		packed = packed[b.bytes():]
	}
}

// scatter writes packed to the cursor's next bytes in mem.
func (c *cursor) scatter(mem, packed []byte) {
	var b batch
	for len(packed) > 0 {
		c.take(&b, int64(len(packed)))
		b.scatter(mem, packed)
		packed = packed[b.bytes():]
	}
}

// gather copies the runs of b from mem to the front of packed.
func (b *batch) gather(packed, mem []byte) {
	switch {
	case b.list == nil:
		copyStrided(packed, 0, b.size, mem, b.at, b.stride, b.size, b.count)
	case b.byColumn():
		b.columns(func(at, pos, length, count int64) {
			copyStrided(packed, pos, b.size, mem, at, b.stride, length, count)
		})
	default:
		for k := range b.count {
			gatherList(packed[k*b.size:], mem, b.at+k*b.stride, b.list)
		}
	}
}

// scatter copies the front of packed to the runs of b in mem.
func (b *batch) scatter(mem, packed []byte) {
	switch {
	case b.list == nil:
		copyStrided(mem, b.at, b.stride, packed, 0, b.size, b.size, b.count)
	case b.byColumn() && b.disjoint():
		b.columns(func(at, pos, length, count int64) {
			copyStrided(mem, at, b.stride, packed, pos, b.size, length, count)
		})
	default:
		for k := range b.count {
			scatterList(mem, packed[k*b.size:], b.at+k*b.stride, b.list)
		}
	}
}

// columns cuts a batch with a list into strided groups: count runs of one
// length, the first at offset at and at position pos of the batch.
func (b *batch) columns(visit func(at, pos, length, count int64)) {
	rows := max(columnBytes/max(b.stride, -b.stride, b.size, 1), 8)
	for k := int64(0); k < b.count; k += rows {
		at, pos := b.at+k*b.stride, k*b.size
		for i := range b.list.runs() {
			offset, length := b.list.run(i)
			visit(at+offset, pos, length, min(rows, b.count-k))
			pos += length
		}
	}
}

// gatherListPortable copies the runs of list, whose offsets count from mem[at],
// to the front of packed.
func gatherListPortable(packed, mem []byte, at int64, list runList) {
	packed, mem = packed[:len(packed):len(packed)], mem[:len(mem):len(mem)]
	for i := range list.runs() {
		offset, length := list.run(i)
		copy(packed[:length], mem[at+offset:][:length])
		packed = packed[length:]
	}
}

// scatterListPortable is the reverse of gatherListPortable.
func scatterListPortable(mem, packed []byte, at int64, list runList) {
	packed, mem = packed[:len(packed):len(packed)], mem[:len(mem):len(mem)]
	for i := range list.runs() {
		offset, length := list.run(i)
		copy(mem[at+offset:][:length], packed[:length])
		packed = packed[length:]
	}
}
