package shm

import (
	"cmp"
	"os"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// doorSize gives each of a rank's two doorbells a cache line.
	doorSize = 128

	// Freed blocks keep their pages for the next Alloc, up to these bounds.
	maxIdleBytes  = 40 << 20
	maxIdleBlocks = 64
)

var pageSize = int64(os.Getpagesize())

func wholePages(n int64) int64 { return (n + pageSize - 1) / pageSize * pageSize }

// Segment describes a host's shared file: the doorbells, then a part for each rank.
type Segment struct {
	Path        string
	Ranks       int
	Doors, Part int64 // sizes
}

// backing is where shared memory comes from.
type backing interface {
	bytes() []byte
	commit(b block) bool // gives b real pages, if there are any
	release(b block)
	close()
}

type block struct{ offset, size int64 }

// Memory is a host's shared memory, and the allocator for one part of it.
type Memory struct {
	backing backing

	mu        sync.Mutex
	gaps      []block // without pages; ascending, and never adjacent
	idle      []block // freed but with pages; oldest first
	idleBytes int64
	used      map[int64]int64 // size by offset
	later     []parting
}

// parting is a block that other ranks may still be using.
type parting struct {
	offset int64
	users  *atomic.Int64
}

func newMemory(b backing, part block) *Memory {
	return &Memory{backing: b, gaps: []block{part}, used: map[int64]int64{}}
}

// Alloc reserves memory that every rank on this host can reach through Bytes.
// The block is page-aligned and really backed, but not zeroed. It fails if
// shared memory is short, or m is nil.
func (m *Memory) Alloc(size int64) (offset int64, ok bool) {
	const absurd = 1 << 50
	if m == nil || size < 0 || size > absurd {
		return 0, false
	}
	return m.alloc(wholePages(max(size, 1)))
}

// Bytes returns part of a block of any rank on this host. It is good until the
// block is freed or m is closed.
func (m *Memory) Bytes(offset, size int64) []byte {
	return m.backing.bytes()[offset : offset+size : offset+size]
}

// Door returns the door of the host's i-th rank.
func (m *Memory) Door(i int) Door {
	bells := Cast[Bell](m.backing.bytes()[i*doorSize:], doorSize/8)
	return Door{Client: &bells[0], Server: &bells[len(bells)/2]}
}

// Close unmaps m, unless it is nil.
func (m *Memory) Close() {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.gaps, m.idle, m.used, m.later = nil, nil, nil, nil
	m.backing.close()
}

func (m *Memory) alloc(size int64) (int64, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.later = slices.DeleteFunc(m.later, func(p parting) bool {
		gone := p.users.Load() == 0
		if gone {
			m.free(p.offset)
		}
		return gone
	})
	b, ok := m.reuse(size)
	if !ok {
		b, ok = m.carve(size)
	}
	if !ok && len(m.idle) > 0 {
		m.trim(0)
		b, ok = m.carve(size)
	}
	if ok {
		m.used[b.offset] = b.size
	}
	return b.offset, ok
}

// reuse takes the idle block that fits best, unless it is more than half waste.
func (m *Memory) reuse(size int64) (block, bool) {
	best := -1
	for i, b := range m.idle {
		if b.size >= size && b.size <= 2*size && (best < 0 || b.size <= m.idle[best].size) {
			best = i
		}
	}
	if best < 0 {
		return block{}, false
	}
	b := m.idle[best]
	m.idle = slices.Delete(m.idle, best, best+1)
	m.idleBytes -= b.size
	return b, true
}

func (m *Memory) carve(size int64) (block, bool) {
	i := slices.IndexFunc(m.gaps, func(gap block) bool { return gap.size >= size })
	if i < 0 {
		return block{}, false
	}
	b := block{m.gaps[i].offset, size}
	if !m.backing.commit(b) {
		return block{}, false
	}
	if m.gaps[i] = (block{b.offset + size, m.gaps[i].size - size}); m.gaps[i].size == 0 {
		m.gaps = slices.Delete(m.gaps, i, i+1)
	}
	return b, true
}

// Free gives back a block that this rank allocated, and that no rank still uses.
func (m *Memory) Free(offset int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.free(offset)
}

// FreeLater is Free for when a count of its users, which may lie in it, is down to 0.
func (m *Memory) FreeLater(offset int64, users *atomic.Int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.used != nil {
		m.later = append(m.later, parting{offset, users})
	}
}

func (m *Memory) free(offset int64) {
	if m.used == nil { // closed
		return
	}
	size, ok := m.used[offset]
	if !ok {
		panic("shm: Free of a block that is not allocated")
	}
	delete(m.used, offset)
	m.idle = append(m.idle, block{offset, size})
	m.idleBytes += size
	m.trim(maxIdleBytes)
}

// trim releases the oldest idle blocks until at most keep bytes are left.
func (m *Memory) trim(keep int64) {
	for m.idleBytes > keep || len(m.idle) > maxIdleBlocks {
		b := m.idle[0]
		m.idle = slices.Delete(m.idle, 0, 1)
		m.idleBytes -= b.size
		m.backing.release(b)
		m.addGap(b)
	}
}

func (m *Memory) addGap(b block) {
	lo, _ := slices.BinarySearchFunc(m.gaps, b, func(x, y block) int { return cmp.Compare(x.offset, y.offset) })
	hi := lo
	if hi < len(m.gaps) && m.gaps[hi].offset == b.offset+b.size {
		b.size += m.gaps[hi].size
		hi++
	}
	if lo > 0 && m.gaps[lo-1].offset+m.gaps[lo-1].size == b.offset {
		lo--
		b = block{m.gaps[lo].offset, m.gaps[lo].size + b.size}
	}
	m.gaps = slices.Replace(m.gaps, lo, hi, b)
}
