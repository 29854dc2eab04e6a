package bench

import "golang.org/x/sys/unix"

// machineMemory returns the bytes of memory, or 0 if that is unknown.
func machineMemory() int64 {
	size, err := unix.SysctlUint64("hw.memsize")
	if err != nil {
		return 0
	}
	return int64(size)
}

// peakKiB returns the most resident memory that the process has had.
func peakKiB() int64 { return maxRSS() / 1024 }

// resetPeak does nothing: macOS keeps one peak for the life of the process.
func resetPeak() {}
