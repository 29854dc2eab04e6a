package fabric

import (
	"sync/atomic"
	"unsafe"
)

// LatchSize is the memory that a Latch takes. Zero bytes are an open Latch.
const LatchSize = 64

// Latch is a lock between the processes of a host.
type Latch struct {
	held     atomic.Bool
	released Bell
}

// LatchAt returns the Latch at the start of mem, which must be aligned to 4.
// That is sound because a Latch holds no pointers.
func LatchAt(mem []byte) *Latch { return (*Latch)(unsafe.Pointer((*[LatchSize]byte)(mem))) }

// TryTake takes l if nobody holds it.
func (l *Latch) TryTake() bool { return l.held.CompareAndSwap(false, true) }

// Take waits until it holds l, or the endpoint's Context ends.
func (l *Latch) Take(e *Endpoint) error {
	for {
		rung := l.released.Load()
		if l.TryTake() {
			return nil
		}
		if err := e.Await(&l.released, rung); err != nil {
			return err
		}
	}
}

// Release lets another rank take l.
func (l *Latch) Release() {
	l.held.Store(false)
	l.released.Ring()
}
