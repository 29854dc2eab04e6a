package posix

import (
	"math/bits"
	"unsafe"

	"golang.org/x/sys/unix"
)

// unix.Preadv and unix.Pwritev allocate their iovecs, so the calls are made here.
// The use of unsafe is sound: the pointer is converted in the argument list of
// the system call, which keeps the iovecs alive and in place until it returns,
// and they in turn hold ordinary pointers to buffers on the heap.

func preadv(fd int, v []unix.Iovec, offset int64) (int, error) {
	return vectorCall(unix.SYS_PREADV, fd, v, offset)
}

func pwritev(fd int, v []unix.Iovec, offset int64) (int, error) {
	return vectorCall(unix.SYS_PWRITEV, fd, v, offset)
}

func vectorCall(trap uintptr, fd int, v []unix.Iovec, offset int64) (int, error) {
	// The kernel takes the offset as two words; the second is 0 on 64-bit systems.
	low, high := uintptr(offset), uintptr(offset>>(bits.UintSize-1)>>1)
	n, _, errno := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&v[0])), uintptr(len(v)), low, high, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
