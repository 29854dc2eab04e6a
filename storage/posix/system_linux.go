package posix

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

const (
	directFlag = unix.O_DIRECT
	haveLocks  = true
	// These locks belong to the open file and not to the process, so that two
	// handles of one process exclude each other, and closing one frees no lock of the other.
	setLock, getLock = unix.F_OFD_SETLK, unix.F_OFD_GETLK
)

func reserve(fd int, e storage.Extent) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, e.Offset, e.Length)
}

func allocate(fd int, size int64) error { return unix.Fallocate(fd, 0, 0, size) }

func flush(fd int) error { return unix.Fsync(fd) }

// evict drops the clean pages of a range from the host's cache.
func evict(fd int, e storage.Extent) error {
	return unix.Fadvise(fd, e.Offset, e.Length, unix.FADV_DONTNEED)
}

// attributes returns the kind, inode, device and size of a path, or with no
// path of the descriptor. sync says whether the server is asked.
func attributes(fd int, path string, sync int) (st unix.Stat_t, err error) {
	mask := unix.STATX_TYPE | unix.STATX_INO
	if sync == unix.AT_STATX_FORCE_SYNC {
		mask |= unix.STATX_SIZE | unix.STATX_CTIME
	}
	var x unix.Statx_t
	err = retry(func() error { return unix.Statx(fd, path, unix.AT_EMPTY_PATH|sync, mask, &x) })
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) { // before Linux 4.11, or in a sandbox
		return st, attributesWithoutStatx(fd, path, sync, &st)
	}
	return unix.Stat_t{Mode: uint32(x.Mode), Ino: x.Ino, Dev: unix.Mkdev(x.Dev_major, x.Dev_minor), Size: int64(x.Size)}, err
}

// attributesWithoutStatx counts on an open to make the host ask the server.
func attributesWithoutStatx(fd int, path string, sync int, st *unix.Stat_t) error {
	if sync == unix.AT_STATX_FORCE_SYNC && path != "" {
		if opened, err := openPath(path, openFlags|unix.O_DIRECTORY, 0); err == nil {
			unix.Close(opened)
		}
	} else if sync == unix.AT_STATX_FORCE_SYNC {
		// To close a descriptor that can read would free the program's own locks on the
		// file. A seek to the end asks the server too, under O_DIRECT.
		if _, err := unix.Seek(fd, 0, unix.SEEK_END); errors.Is(err, unix.EBADF) {
			if opened, err := reopen(fd, unix.O_RDONLY); err == nil {
				unix.Close(opened)
			}
		}
	}
	return retry(func() error { return unix.Fstatat(fd, path, st, unix.AT_EMPTY_PATH) })
}

// fetchSize returns the size that the server has for a regular file.
func fetchSize(fd int) (int64, error) {
	st, err := attributes(fd, "", unix.AT_STATX_FORCE_SYNC)
	return st.Size, err
}

// fetchAttributes brings what the host knows of a path up to date, if it can.
func fetchAttributes(path string) { _, _ = attributes(unix.AT_FDCWD, path, unix.AT_STATX_FORCE_SYNC) }

// rulesOfDir returns nil if the directory cannot be reached.
func rulesOfDir(dir string) *rules {
	fd, err := openPath(dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	st, err := attributes(fd, "", unix.AT_STATX_DONT_SYNC)
	if err != nil {
		return nil
	}
	return rulesAt(fd, st.Dev)
}
