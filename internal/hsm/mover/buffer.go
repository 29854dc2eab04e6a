package mover

import (
	"sync"
	"sync/atomic"
)

const (
	// chunkSize stays in the processor's cache between the socket, the checksum and
	// the page cache.
	chunkSize = 512 << 10
	// maxChunks bounds the large buffers in use. Past it transfers go a block at a
	// time, so clients that stall can slow the others but not stop them.
	maxChunks = 256
	// trailerRoom is more than any record's checksums and padding.
	trailerRoom = 2 * Alignment
)

// buffer holds size bytes of data, and a trailer after them.
type buffer struct {
	size  int64
	bytes []byte
}

var (
	blockPool, chunkPool sync.Pool
	chunksInUse          atomic.Int32
)

// getBuffer returns a buffer that suits a transfer of total bytes.
func getBuffer(total int64) *buffer {
	pool, size := &blockPool, int64(BlockSize)
	if total > BlockSize {
		if chunksInUse.Add(1) <= maxChunks {
			pool, size = &chunkPool, chunkSize
		} else {
			chunksInUse.Add(-1)
		}
	}
	if b, ok := pool.Get().(*buffer); ok {
		return b
	}
	return &buffer{size, make([]byte, size+trailerRoom)}
}

func (b *buffer) release() {
	if b.size == BlockSize {
		blockPool.Put(b)
		return
	}
	chunksInUse.Add(-1)
	chunkPool.Put(b)
}
