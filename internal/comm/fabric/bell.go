package fabric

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

// sleep returns when b differs from old, after limit, or spuriously. Either
// Ring sees the sleeper or the kernel sees the new count, so no ring is missed.
func (b *Bell) sleep(old uint32, limit time.Duration) {
	b.sleepers.Add(1)
	sleepOn(&b.count, old, limit)
	b.sleepers.Add(^uint32(0))
}

// BellAt returns the Bell in the first 8 bytes of mem, which must be aligned
// to 4. That is sound because a Bell holds no pointers and any bits are valid.
func BellAt(mem []byte) *Bell { return (*Bell)(unsafe.Pointer((*[8]byte)(mem))) }

// door is a rank's two doorbells. Most frames ring only the first, so that
// they do not cost a wake-up of the server as well.
type door struct{ client, server *Bell }

func newDoor() door { return door{new(Bell), new(Bell)} }
