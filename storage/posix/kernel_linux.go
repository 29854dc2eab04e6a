package posix

import (
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// system is the real kernel.
var system kernel = linux{}

type linux struct{}

func (linux) open(path string, flags int, perm uint32) (int, error) {
	return openPath(path, flags, perm)
}

func (linux) close(fd int) error { return unix.Close(fd) }

// ioctl is sound because the pointer is converted in the argument list of the
// system call, which keeps arg alive and in place until it returns.
func (linux) ioctl(fd int, request uint32, arg []byte) error {
	return retry(func() error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(unsafe.SliceData(arg)))); errno != 0 {
			return errno
		}
		return nil
	})
}

// ioctlWithName is sound because the name is pinned while its address is in arg.
func (k linux) ioctlWithName(fd int, request uint32, name string, rest []byte) error {
	text, err := unix.BytePtrFromString(name)
	if err != nil {
		return err
	}
	var pinner runtime.Pinner
	pinner.Pin(text)
	defer pinner.Unpin()
	address := uintptr(unsafe.Pointer(text))
	return k.ioctl(fd, request, slices.Concat(unsafe.Slice((*byte)(unsafe.Pointer(&address)), unix.SizeofPtr), rest))
}

func (linux) getxattr(fd int, name string) (value []byte, err error) {
	for _, room := range []int{kib, 64 * kib} {
		var n int
		value = make([]byte, room)
		if err = retry(func() (err error) { n, err = unix.Fgetxattr(fd, name, value); return err }); err == nil {
			return value[:n], nil
		} else if err != unix.ERANGE { //nolint:errorlint // a bare errno
			break
		}
	}
	return nil, err
}

func (linux) setxattr(fd int, name string, value []byte) error {
	return retry(func() error { return unix.Fsetxattr(fd, name, value, 0) })
}

func (linux) readFile(path string) ([]byte, error) { return os.ReadFile(path) }

// umask gives the strictest usual one if the kernel does not tell.
func (k linux) umask() uint32 {
	status, _ := k.readFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "\nUmask:")
	text, _, _ := strings.Cut(rest, "\n")
	mask, err := strconv.ParseUint(strings.TrimSpace(text), 8, 32)
	if err != nil {
		return 0o077
	}
	return uint32(mask)
}
