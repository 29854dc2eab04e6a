package ionode

import (
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/collio/collio/storage"
)

// size is one of the sizes of buffer.
type size int

const (
	// small is outside the budget, so that clients that stall with the large
	// buffers in hand can slow the others but never stop them.
	small size = iota
	// cached stays in the processor's cache between the socket and the page cache.
	cached
	// large makes the long calls that network and parallel file systems need.
	large
	sizes
)

var sizeBytes = [sizes]int64{small: 64 << 10, cached: 512 << 10, large: 4 << 20}

// piece is the part of a transfer that is in the node's memory.
type piece struct {
	size    size
	buffer  []byte
	memory  [1][]byte
	extents []storage.Extent
}

// buffers lends pieces to transfers.
type buffers struct {
	budget *semaphore.Weighted
	free   [sizes]sync.Pool
}

// get returns the piece that suits a list of total bytes, or a smaller one.
func (b *buffers) get(traits storage.Traits, total int64) *piece {
	s := large
	if traits.Cached {
		s = cached
	}
	for s > small && (total <= sizeBytes[s-1] || !b.budget.TryAcquire(sizeBytes[s])) {
		s--
	}
	if p, ok := b.free[s].Get().(*piece); ok {
		return p
	}
	return &piece{size: s, buffer: make([]byte, sizeBytes[s])}
}

func (b *buffers) put(p *piece) {
	if p.size > small {
		b.budget.Release(sizeBytes[p.size])
	}
	b.free[p.size].Put(p)
}

// cut takes from the front of list as much as fits in p, and returns the rest.
// It may shorten the first extent that is left.
func (p *piece) cut(list []storage.Extent) []storage.Extent {
	p.extents = p.extents[:0]
	room := int64(len(p.buffer))
	for len(list) > 0 && room > 0 {
		e := &list[0]
		n := min(e.Length, room)
		p.extents = append(p.extents, storage.Extent{Offset: e.Offset, Length: n})
		room -= n
		if e.Offset, e.Length = e.Offset+n, e.Length-n; e.Length == 0 {
			list = list[1:]
		}
	}
	p.memory[0] = p.buffer[:int64(len(p.buffer))-room]
	return list
}

func (p *piece) data() []byte { return p.memory[0] }

func (p *piece) iod() storage.IOD { return storage.IOD{Memory: p.memory[:], File: p.extents} }
