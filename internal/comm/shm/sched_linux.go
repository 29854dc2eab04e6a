package shm

import (
	"math"
	"math/big"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Not the _PRIVATE forms: the sleeper may be another process.
const (
	futexWait = 0
	futexWake = 1
)

// An ordinary system call keeps its scheduler slot until the runtime's monitor
// notices, which can take 10 ms. A rank that is bound to one core has very few
// slots, so its other goroutines would stall behind a sleeper. These two hand
// the slot over at once; the runtime keeps them for outside use
// (go.dev/issue/67401).

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

// sleepOn sleeps while *word is old, for at most limit.
func sleepOn(word *atomic.Uint32, old uint32, limit time.Duration) {
	timeout := unix.NsecToTimespec(int64(limit))
	blockOnFutex(word, old, &timeout)
}

// blockOnFutex must not grow its stack, nor call into the race detector,
// between leaving the scheduler and coming back; so the pointers stay valid too.
//
//go:nosplit
//go:norace
func blockOnFutex(word *atomic.Uint32, old uint32, timeout *unix.Timespec) {
	entersyscallblock()
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWait, uintptr(old), uintptr(unsafe.Pointer(timeout)), 0, 0)
	exitsyscall()
}

func wakeAll(word *atomic.Uint32) {
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWake, math.MaxInt32, 0, 0, 0)
}

// YieldCore lets another thread run on this core.
func YieldCore() { _, _, _ = syscall.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// AllowedCores returns the cores that this thread may use, in the form that
// [Crowded] takes.
func AllowedCores() []byte {
	var set unix.CPUSet
	known := unix.SchedGetaffinity(0, &set) == nil
	var cores big.Int
	for core := range 8 * int(unsafe.Sizeof(set)) {
		if known && set.IsSet(core) || !known && core < runtime.NumCPU() {
			cores.SetBit(&cores, core, 1)
		}
	}
	return cores.Bytes()
}
