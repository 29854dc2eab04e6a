package bench

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// machineMemory returns the bytes of memory, or 0 if that is unknown.
func machineMemory() int64 {
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) != nil {
		return 0
	}
	return int64(info.Totalram) * int64(info.Unit)
}

// peakKiB returns the most resident memory that the process has had. It prefers
// VmHWM to ru_maxrss, which begins at the peak of the process that started this one.
func peakKiB() (kib int64) {
	status, _ := os.ReadFile("/proc/self/status") // without it, Sscan fails
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return maxRSS()
	}
	return kib
}

// resetPeak starts the peak again from the present. If the kernel will not, later
// patterns report a peak that is too high, never one that is too low.
func resetPeak() { _ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0) }
