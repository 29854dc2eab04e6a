package posix

import (
	"errors"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// direct is a second descriptor, with O_DIRECT, for a program that asks to
// bypass a coherent cache. Only whole, aligned pages can go through it. The ends
// of a run take the first descriptor, and the kernel keeps the two in step.
type direct struct {
	fd          int // -1 if there is none
	read, write bool
}

// bounceSize is the most that one call moves from or to memory that is not aligned.
const bounceSize = 4 * mib

var (
	alignment = os.Getpagesize()
	bounces   = sync.Pool{New: func() any {
		b := make([]byte, bounceSize+alignment)
		return new(b[alignment-misalignment(b):][:bounceSize])
	}}
)

// misalignment only looks at the address, which is sound; heap memory does not move.
func misalignment(b []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(b))) % uintptr(alignment))
}

// openDirect reports whether direct transfers were asked for, and can be had.
func (f *file) openDirect() bool {
	d := &f.direct
	if !d.read && !d.write {
		return false
	}
	fd, err := reopen(f.fd, f.access())
	if err != nil {
		return false
	}
	// It stays open even if it is of no use: to close it would free the program's own locks.
	if d.fd = fd; setFlags(fd, directFlag) != nil {
		return false
	}
	if d.read {
		f.reads = directCalls(fd, unix.Pread, false)
	}
	if d.write {
		f.writes = directCalls(fd, unix.Pwrite, true)
	}
	return true
}

// directCalls move the start of each buffer, and count on transfer to come back for the rest.
func directCalls(direct int, call func(fd int, p []byte, offset int64) (int, error), write bool) *calls {
	return &calls{single: func(fd int, p []byte, offset int64) (n int, err error) {
		if head := int(offset % int64(alignment)); head != 0 || len(p) < alignment {
			if len(p) >= 2*alignment-head {
				p = p[:alignment-head]
			}
			return call(fd, p, offset)
		}
		if p = p[:len(p)-len(p)%alignment]; misalignment(p) == 0 {
			n, err = call(direct, p, offset)
		} else {
			n, err = bounced(p, write, func(b []byte) (int, error) { return call(direct, b, offset) })
		}
		if errors.Is(err, unix.EINVAL) { // the device wants more than a page
			return call(fd, p, offset)
		}
		return n, err
	}}
}

func bounced(p []byte, write bool, call func([]byte) (int, error)) (int, error) {
	held := bounces.Get().(*[]byte)
	defer bounces.Put(held)
	b := (*held)[:min(len(p), bounceSize)]
	if write {
		copy(b, p)
	}
	n, err := call(b)
	if !write && err == nil {
		copy(p, b[:n])
	}
	return n, err
}
