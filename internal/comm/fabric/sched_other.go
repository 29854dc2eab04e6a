//go:build !linux

package fabric

import (
	"math/big"
	"runtime"
	"sync/atomic"
	"time"
)

// sleepOn has no futex here, so it looks at the word every millisecond.
func sleepOn(word *atomic.Uint32, old uint32, limit time.Duration) {
	for step := shortestSleep; limit > 0 && word.Load() == old; step = min(2*step, time.Millisecond) {
		time.Sleep(min(step, limit))
		limit -= step
	}
}

func wakeAll(*atomic.Uint32) {}

func yieldCore() { runtime.Gosched() }

func allowedCores() []byte {
	var cores big.Int
	for core := range runtime.NumCPU() {
		cores.SetBit(&cores, core, 1)
	}
	return cores.Bytes()
}
