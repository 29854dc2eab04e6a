package posix

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// On macOS each buffer takes a call of its own.
const vectored = false

var preadv, pwritev func(fd int, v []unix.Iovec, offset int64) (int, error)

func classify(fd int) class {
	var st unix.Statfs_t
	if unix.Fstatfs(fd, &st) == nil && st.Flags&unix.MNT_LOCAL != 0 {
		return local
	}
	return remote
}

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
