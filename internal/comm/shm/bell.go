package shm

import (
	"sync/atomic"
	"time"
	"unsafe"
)

// Bell is a counter that ranks can sleep on, also across processes if it lies
// in shared memory. It takes 8 bytes, and zero bytes are a ready Bell.
type Bell struct {
	count    atomic.Uint32
	sleepers atomic.Uint32
}

// Load returns how often b has been rung, modulo 2³².
func (b *Bell) Load() uint32 { return b.count.Load() }

// Ring increments b and wakes its sleepers. Without any, it makes no system call.
func (b *Bell) Ring() {
	b.count.Add(1)
	if b.sleepers.Load() != 0 {
		wakeAll(&b.count)
	}
}

// Sleep returns when b differs from old, after limit, or spuriously. Either
// Ring sees the sleeper or the kernel sees the new count, so no ring is missed.
func (b *Bell) Sleep(old uint32, limit time.Duration) {
	b.sleepers.Add(1)
	sleepOn(&b.count, old, limit)
	b.sleepers.Add(^uint32(0))
}

// Cast returns the start of mem, which is aligned to 8, as n values. That is sound
// for a type that holds no pointers, and in which any bits are valid.
func Cast[T any](mem []byte, n int) []T {
	if n == 0 {
		return nil
	}
	var one T
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(mem[:uintptr(n)*unsafe.Sizeof(one)]))), n)
}

// Door is a rank's two doorbells. Most frames ring only the first, so that
// they do not cost a wake-up of the server as well.
type Door struct{ Client, Server *Bell }

// NewDoor returns a door that only this process can ring.
func NewDoor() Door { return Door{new(Bell), new(Bell)} }
