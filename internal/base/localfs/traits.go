package localfs

import (
	"github.com/collio/collio/storage"
)

// What calls cost on three families of file systems.
var (
	// A call to the page cache costs from a few KiB of copying to over 100, in a
	// virtual machine or on large folios. BenchmarkCall, of the posix driver, measures it.
	LocalTraits = storage.Traits{StageSize: 1 << 20, ReadGap: 16 << 10, WriteGap: 32 << 10, Cached: true}
	// One server. It is also the guess for an unknown file system, where large
	// calls are the safer error.
	RemoteTraits = storage.Traits{StageSize: 8 << 20, ReadGap: 256 << 10, WriteGap: 256 << 10}
	// Many servers.
	ParallelTraits = storage.Traits{StageSize: 8 << 20, ReadGap: 1 << 20, WriteGap: 1 << 20}
)
