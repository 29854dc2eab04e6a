package posix

import (
	"errors"
	"fmt"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// A handle that may never be used only pins its file, with O_PATH. That costs a
// look-up, which a host makes once for all its ranks, and the server keeps no
// state for it. The first use opens the file through /proc, so it reaches the
// same one whatever has become of the name and the working directory.

var canPin = sync.OnceValue(func() bool { return unix.Access("/proc/self/fd", unix.X_OK) == nil })

var errAnotherFile = fmt.Errorf("this rank finds another file under the name than the rank that opened it: "+
	"it has been replaced meanwhile, or the hosts do not share the directory: %w", unix.ESTALE)

func (f *file) openLike(like *storage.Traits) error {
	err := afresh(f.path, func() error { return f.tryToPin(like) })
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESTALE) {
		if askServer(f.path) {
			err = f.tryToPin(like)
		}
	}
	if err != nil {
		return err
	}
	if f.traits = *like; like.Stripes > 0 {
		f.layout = []storage.Component{{StripeSize: like.BlockSize, StripeCount: like.Stripes}}
	}
	f.allow(like.Readable || !f.writable)
	f.pinned.Store(true)
	return nil
}

func (f *file) tryToPin(like *storage.Traits) (err error) {
	if f.pin, err = openPath(f.path, unix.O_PATH|unix.O_CLOEXEC, 0); err != nil {
		return err
	}
	// To ask for the size would make some servers recall other hosts' caches.
	st, err := attributes(f.pin, "", unix.AT_STATX_DONT_SYNC)
	if err == nil {
		err = checkKind(&st)
	}
	if err == nil {
		f.learn(f.pin, st.Mode&unix.S_IFMT == unix.S_IFREG, st.Dev)
		if f.rules.staleNames { // a removed file's number may be that of its successor
			if (!f.rules.sameInodes || like.Identity == 0) && !stillNamed(f.path, &st) {
				err = unix.ESTALE
			} else {
				st, err = attributes(f.pin, "", unix.AT_STATX_FORCE_SYNC)
			}
		}
	}
	if err == nil && f.rules.sameInodes && like.Identity != 0 && like.Identity != st.Ino {
		err = errAnotherFile
	}
	if err != nil {
		unix.Close(f.pin)
	}
	return err
}

// askServer makes the host forget what it knows of a name that should exist.
// Where a directory's times are coarse, as under NFS 3, the host can miss a
// change for good; but an exclusive create always goes to the server.
func askServer(path string) (exists bool) {
	dir, _ := splitPath(path)
	if r := rulesOfDir(dir); r == nil || !r.staleNames {
		return false
	}
	fd, err := openPath(path, openFlags|unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err == nil {
		unix.Close(fd)
		_ = unix.Unlink(path) // the caller has a better error
	}
	return errors.Is(err, unix.EEXIST)
}

// attach opens a pinned file. The caller holds inUse.
func (f *file) attach() (err error) {
	f.slow.Lock()
	defer f.slow.Unlock()
	if !f.pinned.Load() {
		return nil
	}
	if f.fd, err = reopen(f.pin, f.access()); err == nil {
		if _, err = f.prepare(); err != nil {
			unix.Close(f.fd)
		}
	}
	if err != nil {
		f.fd = -1
		return fmt.Errorf("opening the file at its first use on this rank: %w", err)
	}
	f.pinned.Store(false)
	return nil
}

// reopen opens the file of a descriptor again.
func reopen(fd, flags int) (int, error) {
	return openPath("/proc/self/fd/"+strconv.Itoa(fd), flags|openFlags, 0)
}
