package posix

import "github.com/collio/collio/storage"

// class is a family of file systems whose calls cost about the same.
type class int

const (
	// remote is reached over a network, or through a daemon. It is also the
	// guess for an unknown file system, where large calls are the safer error.
	remote class = iota
	// parallel is striped over many servers, which lock whole blocks.
	parallel
	// local copies to and from the page cache.
	local
	// localReserving is local, and writes faster into space from fallocate.
	localReserving
)

// traits takes st_blksize, in which Lustre reports its stripe or RPC size, GPFS
// its block size, and NFS its write size.
func (c class) traits(blockSize int64) storage.Traits {
	const kib, mib = 1 << 10, 1 << 20
	block := min(max(blockSize, 4*kib), 64*mib)
	stage := func(size int64) int64 { return (size + block - 1) / block * block }
	switch c {
	case local, localReserving:
		if block > mib { // a hint for streaming, such as XFS's largeio; not a unit of locking
			block = mib
		}
		// A call costs from a few KiB of copying to over 100, in a virtual machine
		// or on large folios. BenchmarkCall measures it.
		return storage.Traits{BlockSize: block, StageSize: stage(mib), ReadGap: 16 * kib, WriteGap: 32 * kib, Cached: true}
	case parallel:
		return storage.Traits{BlockSize: block, StageSize: stage(16 * mib), ReadGap: mib, WriteGap: mib}
	default:
		return storage.Traits{BlockSize: block, StageSize: stage(8 * mib), ReadGap: 256 * kib, WriteGap: 256 * kib}
	}
}
