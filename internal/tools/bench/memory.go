package bench

import (
	"fmt"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

// checkMemory refuses buffers that cannot fit, which would otherwise end in the
// runtime's crash or the kernel's kill.
func checkMemory(each int64, ranks int) error {
	bytes := min(float64(each)*float64(ranks), 1<<62)
	if have := machineMemory(); have > 0 && bytes > float64(have) {
		return fmt.Errorf("the buffers need %s but the machine has %s (lower --size or --ranks)",
			humanize.IBytes(uint64(bytes)), humanize.IBytes(uint64(have)))
	}
	return nil
}

// maxRSS is in the system's own unit, or 0 if it is unknown.
func maxRSS() int64 {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	return usage.Maxrss
}
