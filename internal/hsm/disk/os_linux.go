package disk

import (
	"cmp"

	"golang.org/x/sys/unix"
)

// Sync leaves out the file's times, which nothing here reads.
func (f osFile) Sync() error { return f.control("sync", unix.Fdatasync) }

func (f osFile) PunchHole(offset, length int64) error {
	if length == 0 {
		return nil
	}
	return f.control("punch", func(fd int) error {
		return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	})
}

// Reserve grows the file, because ext4 punches no holes past a file's end.
func (f osFile) Reserve(offset, length int64) {
	_ = f.control("reserve", func(fd int) error { // the write reports a full disk
		return unix.Fallocate(fd, 0, offset, length)
	})
}

// WriteBack passes no flag that waits: those would consume an error that Sync must see.
func (f osFile) WriteBack(offset, length int64) {
	_ = f.control("write back", func(fd int) error {
		return unix.SyncFileRange(fd, offset, length, unix.SYNC_FILE_RANGE_WRITE)
	})
}

// blockUnit is what statfs counts in. Bsize is only the best size for a transfer, and
// FUSE file systems may set the two apart.
func blockUnit(s *unix.Statfs_t) uint64 { return uint64(cmp.Or(s.Frsize, s.Bsize)) }
