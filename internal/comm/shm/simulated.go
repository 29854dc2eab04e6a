package shm

import "sync"

// Simulate returns so many bytes of the heap as the memory of a host of simulated
// processes, or nil for less than a page. The race detector can see it.
func Simulate(size int64) *Memory {
	if size -= size % pageSize; size <= 0 {
		return nil
	}
	return newMemory(heapBacking{sync.OnceValue(func() []byte { return make([]byte, pageSize+size) })}, block{pageSize, size})
}

// heapBacking is shared memory for simulated processes.
type heapBacking struct{ data func() []byte }

func (h heapBacking) bytes() []byte { return h.data() }

// commit dirties the block, to expose code that expects zeros.
func (h heapBacking) commit(b block) bool {
	data := h.data()[b.offset:][:b.size]
	data[0] = 0xA5
	for n := 1; n < len(data); n *= 2 {
		copy(data[n:], data[:n])
	}
	return true
}

func (heapBacking) release(block) {}

func (heapBacking) close() {}
