package lockd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

var lockTypes = [modes]int16{reading: unix.F_RDLCK, writing: unix.F_WRLCK}

// system is the node's locks in the file system. They are locks of an open file
// description, which, unlike a process's, outlive the closing of other descriptors.
type system struct {
	calls *atomic.Int64
	// fds has, for each mode, a duplicate from the first client to ask for it, whose
	// access rights therefore suit; or -1. The node never holds a byte in both
	// modes, so it does not matter whether the two share a description.
	fds [modes]int
}

func (s *system) prepare(m mode, from *os.File) error {
	if s.fds[m] >= 0 {
		return nil
	}
	fd, err := unix.FcntlInt(from.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err == nil {
		s.fds[m] = fd
	}
	return err
}

func (s *system) close() {
	for _, fd := range s.fds {
		if fd >= 0 {
			unix.Close(fd)
		}
	}
}

// lock takes all of sp, or nothing, without waiting.
func (s *system) lock(m mode, sp span) (bool, error) {
	_, err := s.call(m, setLock, lockTypes[m], sp)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return false, nil
	}
	return err == nil, err
}

func (s *system) unlock(m mode, spans []span) (err error) {
	for _, sp := range spans {
		_, failure := s.call(m, setLock, unix.F_UNLCK, sp)
		err = cmp.Or(err, failure)
	}
	return err
}

// obstacle returns the start of some lock that would stop a lock on sp.
func (s *system) obstacle(m mode, sp span) (start int64, found bool, err error) {
	lock, err := s.call(m, getLock, lockTypes[m], sp)
	return lock.Start, err == nil && lock.Type != unix.F_UNLCK, err
}

func (s *system) call(m mode, command int, kind int16, sp span) (unix.Flock_t, error) {
	for {
		s.calls.Add(1)
		lock := unix.Flock_t{Type: kind, Whence: io.SeekStart, Start: sp.lo, Len: sp.hi - sp.lo}
		err := unix.FcntlFlock(uintptr(s.fds[m]), command, &lock)
		if errors.Is(err, unix.ENOLCK) || errors.Is(err, errors.ErrUnsupported) {
			err = fmt.Errorf("%w (the root's file system must offer fcntl locks)", err)
		}
		if !errors.Is(err, unix.EINTR) {
			return lock, err
		}
	}
}
