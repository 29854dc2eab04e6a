package subfile

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"sync"
)

// memoryBudget bounds each of a handle's three kinds of chunks in memory: those
// that are being written, those that are cached, and those in transit.
const memoryBudget = 64 << 20

var scratch = sync.Pool{New: func() any { return new([]byte) }}

// borrow returns n bytes of unspecified content.
func borrow(n int64) *[]byte {
	b := scratch.Get().(*[]byte)
	*b = slices.Grow((*b)[:0], int(n))[:n]
	return b
}

func giveBack(b *[]byte) { scratch.Put(b) }

// piece is some of the caller's memory, and its place in a chunk.
type piece struct {
	at   int64
	data []byte
}

func (p piece) end() int64 { return p.at + int64(len(p.data)) }

// arena hands out room for chunks: in memory up to a budget, and past that in a
// temporary file. A slab may be far larger than memory, and a chunk is whole
// only when nearly all of its slab has come by.
type arena struct {
	size, budget int64 // of one room, and of those in memory

	mu    sync.Mutex
	spill *os.File
	end   int64
	free  []int64
}

// room holds one chunk. What has not been written to it is unspecified.
type room struct {
	memory *[]byte
	spill  *os.File
	offset int64
}

func (a *arena) take() (*room, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.budget >= a.size {
		a.budget -= a.size
		return &room{memory: borrow(a.size)}, nil
	}
	if a.spill == nil {
		f, err := os.CreateTemp("", "collio-subfile-")
		if err != nil {
			return nil, spillError(err)
		}
		_ = os.Remove(f.Name()) // it goes with its handle
		a.spill = f
	}
	if len(a.free) == 0 {
		if err := a.spill.Truncate(a.end + a.size); err != nil {
			return nil, spillError(err)
		}
		a.free, a.end = append(a.free, a.end), a.end+a.size
	}
	r := &room{spill: a.spill, offset: a.free[len(a.free)-1]}
	a.free = a.free[:len(a.free)-1]
	return r, nil
}

func spillError(err error) error {
	if err == nil {
		return nil
	}
	// The cause is not wrapped: that TMPDIR is missing does not mean that the array is.
	return fmt.Errorf("chunks that do not fit in memory go to TMPDIR, which failed: %s", err.Error())
}

func (a *arena) release(r *room) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if r.memory != nil {
		giveBack(r.memory)
		a.budget += a.size
	} else {
		a.free = append(a.free, r.offset)
	}
}

func (a *arena) close() {
	if a.spill != nil {
		_ = a.spill.Close() // nothing in it is needed
	}
}

func (r *room) write(pieces ...piece) error {
	if r.memory != nil {
		for _, p := range pieces {
			copy((*r.memory)[p.at:], p.data)
		}
		return nil
	}
	joined := borrow(0)
	defer giveBack(joined)
	for i, p := range pieces {
		if *joined = append(*joined, p.data...); i+1 < len(pieces) && pieces[i+1].at == p.end() {
			continue
		}
		if _, err := r.spill.WriteAt(*joined, r.offset+p.end()-int64(len(*joined))); err != nil {
			return spillError(err)
		}
		*joined = (*joined)[:0]
	}
	return nil
}

func (r *room) read(pieces ...piece) error {
	if r.memory != nil {
		deliver(pieces, *r.memory, 0)
		return nil
	}
	lo, hi := pieces[0].at, int64(0)
	for _, p := range pieces {
		lo, hi = min(lo, p.at), max(hi, p.end())
	}
	hull := borrow(hi - lo)
	defer giveBack(hull)
	if _, err := r.spill.ReadAt(*hull, r.offset+lo); err != nil {
		return spillError(err)
	}
	deliver(pieces, *hull, lo)
	return nil
}

// deliver fills pieces from an image of their chunk that starts at origin.
func deliver(pieces []piece, image []byte, origin int64) {
	for _, p := range pieces {
		copy(p.data, image[p.at-origin:])
	}
}

// run is the bytes [lo, hi) of a chunk.
type run struct{ lo, hi int32 }

// cover records which bytes of a chunk have been written. It is a log that is
// sorted and merged now and then, so that writes in any order are cheap.
type cover struct {
	runs   []run
	bytes  int64 // at least those covered
	merged int   // runs after the last merge
}

func (c *cover) add(lo, hi int64) {
	c.bytes += hi - lo
	if n := len(c.runs); n > 0 && c.runs[n-1].hi == int32(lo) {
		c.runs[n-1].hi = int32(hi)
	} else if c.runs = append(c.runs, run{int32(lo), int32(hi)}); n > 2*c.merged+64 {
		c.merge()
	}
}

// merge leaves the runs ascending and apart, and bytes exact.
func (c *cover) merge() []run {
	slices.SortFunc(c.runs, func(a, b run) int { return cmp.Compare(a.lo, b.lo) })
	kept := c.runs[:0]
	for _, r := range c.runs {
		if n := len(kept); n > 0 && r.lo <= kept[n-1].hi {
			kept[n-1].hi = max(kept[n-1].hi, r.hi)
		} else if r.lo < r.hi {
			kept = append(kept, r)
		}
	}
	c.runs, c.merged, c.bytes = kept, len(kept), 0
	for _, r := range kept {
		c.bytes += int64(r.hi - r.lo)
	}
	return kept
}

// whole reports whether all of a chunk of some size is covered.
func (c *cover) whole(size int64) bool {
	if c.bytes >= size {
		c.merge()
	}
	return c.bytes == size
}

// cut forgets the bytes from end on.
func (c *cover) cut(end int64) {
	for i := range c.runs {
		c.runs[i].hi = min(c.runs[i].hi, int32(end))
	}
	c.merge()
}
