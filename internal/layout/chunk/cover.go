package chunk

import (
	"fmt"
	"math/bits"
	"slices"
)

const allBits = ^uint64(0)

// Cover is a reusable bitmap of the bytes of a stage [0, size) that are
// touched, with one bit for each grain bytes. The zero Cover has size 0. It is
// not safe for concurrent use.
type Cover struct {
	words []uint64 // with a spare at the end, so that a run may always write two
	size  int64
	shift uint // log2 of the grain
}

// Reset clears c and gives it a new size and grain. The grain is a power of
// two, and must divide every edge that is marked or unmarked afterwards.
func (c *Cover) Reset(size, grain int64) {
	if size < 0 || grain <= 0 || grain&(grain-1) != 0 {
		panic(fmt.Sprintf("chunk: cover of size %d and grain %d", size, grain))
	}
	c.size, c.shift = size, uint(bits.TrailingZeros64(uint64(grain)))
	n := int(size>>c.shift>>6) + 2
	c.words = slices.Grow(c.words[:0], n)[:n]
	clear(c.words)
}

// Mark marks the bytes of s, which must be Ordered and inside the stage.
func (c *Cover) Mark(s Span) { c.paintSpan(s, allBits) }

// Unmark clears the bytes of s, which must be Ordered and inside the stage.
func (c *Cover) Unmark(s Span) { c.paintSpan(s, 0) }

// MarkFragment marks the bytes of f, which must lie inside the stage.
func (c *Cover) MarkFragment(f Fragment) {
	var b batch
	for len(f) > 0 {
		f = f.mustNext(&b)
		c.paint(&b, allBits)
	}
}

func (c *Cover) paintSpan(s Span, ink uint64) {
	var (
		walk cursor
		b    batch
	)
	for walk.start(s); walk.left() > 0; {
		walk.take(&b, walk.left())
		c.paint(&b, ink)
	}
}

// paint sets the bits of an ordered batch to those of ink: all ones or all zeros.
func (c *Cover) paint(b *batch, ink uint64) {
	at, width := b.reach()
	if !inside(c.size, at, b.stride, width, b.count) {
		panicOutside(c.size, at, b.stride, width, b.count)
	}
	switch {
	case b.list == nil:
		c.paintStrided(b.at, b.stride, b.size, b.count, ink)
	case b.count > 1 && b.stride>>c.shift < 64 && b.stride>>c.shift > 0 && b.stride&(1<<c.shift-1) == 0:
		c.paintPattern(b, at, width, ink)
	case b.byColumn():
		for i := range b.list.runs() {
			offset, length := b.list.run(i)
			c.paintStrided(b.at+offset, b.stride, length, b.count, ink)
		}
	default:
		for k := range b.count {
			c.paintList(b.at+k*b.stride, b.list, ink)
		}
	}
}

// Edges are rounded down to the grain throughout. That keeps a run whole where
// the map happens to hold it in two pieces that meet off the grain.

// paintPattern paints the repeats of a list whose stride is less than a word.
func (c *Cover) paintPattern(b *batch, at, width int64, ink uint64) {
	lo, period := at>>c.shift, b.stride>>c.shift
	var pattern [2]uint64
	for i := range b.list.runs() {
		offset, length := b.list.run(i)
		paintRange(pattern[:], (b.at+offset)>>c.shift-lo, (b.at+offset+length)>>c.shift-lo, allBits)
	}
	paintPeriodic(c.words, lo, (at+width)>>c.shift+(b.count-1)*period, uint(period), pattern[0], ink)
}

func (c *Cover) paintList(at int64, list runList, ink uint64) {
	words, shift := c.words, c.shift&63
	for i := range list.runs() {
		offset, length := list.run(i)
		lo, hi := (at+offset)>>shift, (at+offset+length)>>shift
		if hi-lo < 64 {
			paintShort(words, lo, 1<<(uint(hi-lo)&63)-1, ink)
		} else {
			paintRange(words, lo, hi, ink)
		}
	}
}

func (c *Cover) paintStrided(at, stride, size, count int64, ink uint64) {
	period := stride >> c.shift
	lo, hi := at>>c.shift, (at+size)>>c.shift
	switch {
	case count == 1 || period<<c.shift != stride || hi-lo >= 64:
		for k := range count {
			paintRange(c.words, (at+k*stride)>>c.shift, (at+k*stride+size)>>c.shift, ink)
		}
	case period > 0 && period < 64:
		paintPeriodic(c.words, lo, hi+(count-1)*period, uint(period), 1<<uint(hi-lo)-1, ink)
	default:
		for k := range count {
			paintShort(c.words, lo+k*period, 1<<uint(hi-lo)-1, ink)
		}
	}
}

// paintShort paints the bits of run, moved up to bit lo.
func paintShort(words []uint64, lo int64, run, ink uint64) {
	i, up := lo>>6, uint(lo)&63
	words[i+1] ^= (words[i+1] ^ ink) & (run >> 1 >> (63 - up))
	words[i] ^= (words[i] ^ ink) & (run << up)
}

// paintRange paints the bits [lo, hi).
func paintRange(words []uint64, lo, hi int64, ink uint64) {
	first, last := lo>>6, hi>>6
	head, tail := allBits<<(uint(lo)&63), ^(allBits << (uint(hi) & 63))
	if first == last {
		words[first] ^= (words[first] ^ ink) & head & tail
		return
	}
	words[first] ^= (words[first] ^ ink) & head
	words[last] ^= (words[last] ^ ink) & tail
	middle := words[first+1 : last]
	for i := range middle {
		middle[i] = ink
	}
}

// paintPeriodic paints the bits of run at lo and every period < 64 bits after
// it, as far as hi, a word at a time.
func paintPeriodic(words []uint64, lo, hi int64, period uint, run, ink uint64) {
	pattern := run
	for filled := period; filled < 64; filled *= 2 {
		pattern |= pattern << filled
	}
	words = words[lo>>6 : hi>>6+1]
	last := len(words) - 1
	mask := pattern << (uint(lo) & 63)
	// phase is how many bits of a period lie before the start of the next word.
	phase, step := (64-uint(lo)&63)%period, 64%period
	for i := range words[:last] {
		words[i] ^= (words[i] ^ ink) & mask
		mask = run>>(phase&63) | pattern<<((period-phase)&63)
		phase += step
		phase = min(phase, phase-period)
	}
	words[last] ^= (words[last] ^ ink) & mask &^ (allBits << (uint(hi) & 63))
}

// Count returns the number of bytes marked.
func (c *Cover) Count() int64 {
	var n int64
	for _, w := range c.words {
		n += int64(bits.OnesCount64(w))
	}
	return n << c.shift
}

// Runs returns the number of marked runs.
func (c *Cover) Runs() int64 {
	var n int64
	var carry uint64
	for _, w := range c.words {
		n += int64(bits.OnesCount64(w &^ (w<<1 | carry)))
		carry = w >> 63
	}
	return n
}

// Next returns the first marked run at or after from, cut to start no earlier
// than from. If there is none, lo and hi are both the size of the stage.
func (c *Cover) Next(from int64) (lo, hi int64) {
	if from = max(from, 0); from >= c.size {
		return c.size, c.size
	}
	start, ok := c.scan(from>>c.shift, 0)
	if !ok {
		return c.size, c.size
	}
	end, _ := c.scan(start, allBits) // the spare word ends every run
	return max(start<<c.shift, from), end << c.shift
}

// scan returns the first bit at or after from that differs from background.
func (c *Cover) scan(from int64, background uint64) (bit int64, ok bool) {
	first := from >> 6
	if w := (c.words[first] ^ background) >> (uint(from) & 63); w != 0 {
		return from + int64(bits.TrailingZeros64(w)), true
	}
	for i, w := range c.words[first+1:] {
		if w != background {
			return (first+1+int64(i))<<6 + int64(bits.TrailingZeros64(w^background)), true
		}
	}
	return 0, false
}

// Bounds returns the smallest range that holds every marked byte, or 0, 0 if
// there is none.
func (c *Cover) Bounds() (lo, hi int64) {
	for i, w := range slices.Backward(c.words) {
		if w != 0 {
			first, _ := c.scan(0, 0)
			return first << c.shift, (int64(i)<<6 + int64(bits.Len64(w))) << c.shift
		}
	}
	return 0, 0
}
