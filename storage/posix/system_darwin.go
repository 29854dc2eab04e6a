package posix

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// On macOS each buffer takes a call of its own, no write is sieved, every handle
// opens its file at once, and a network's files are flushed around each transfer.
const (
	directFlag       = -1
	haveLocks        = false
	setLock, getLock = -1, -1
)

var (
	preadv, pwritev func(fd int, v []unix.Iovec, offset int64) (int, error)
	system          kernel
)

func rulesAt(fd int, _ uint64) *rules {
	var st unix.Statfs_t
	if unix.Fstatfs(fd, &st) == nil && st.Flags&unix.MNT_LOCAL != 0 {
		return new(localRules(false))
	}
	return new(unknownRules())
}

func rulesOfDir(string) *rules { return nil }

func canPin() bool { return false }

func (*file) openLike(*storage.Traits) error { return errors.ErrUnsupported }

func (*file) attach() error { return errors.ErrUnsupported }

func reopen(int, int) (int, error) { return -1, errors.ErrUnsupported }

func fetchSize(fd int) (int64, error) { return unix.Seek(fd, 0, unix.SEEK_END) }

func fetchAttributes(string) {}

func evict(int, storage.Extent) error { return nil }

func reserve(int, storage.Extent) error { return errors.ErrUnsupported }

func allocate(int, int64) error { return errors.ErrUnsupported }

// flush asks for F_FULLFSYNC, since fsync here stops at the drive's cache.
func flush(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.ENOTTY) || errors.Is(err, unix.ENODEV) {
		return unix.Fsync(fd)
	}
	return err
}
