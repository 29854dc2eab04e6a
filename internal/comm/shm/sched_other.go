//go:build !linux

package shm

import (
	"math/big"
	"runtime"
	"sync/atomic"
	"time"
)

// sleepOn has no futex here, so it looks at the word every millisecond.
func sleepOn(word *atomic.Uint32, old uint32, limit time.Duration) {
	for step := 50 * time.Microsecond; limit > 0 && word.Load() == old; step = min(2*step, time.Millisecond) {
		time.Sleep(min(step, limit))
		limit -= step
	}
}

func wakeAll(*atomic.Uint32) {}

// YieldCore lets another goroutine run.
func YieldCore() { runtime.Gosched() }

// AllowedCores returns all cores, in the form that [Crowded] takes.
func AllowedCores() []byte {
	var cores big.Int
	for core := range runtime.NumCPU() {
		cores.SetBit(&cores, core, 1)
	}
	return cores.Bytes()
}
