package posix

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// This file has what the striped file systems share.

// The requests of Lustre and BeeGFS are _IOR and _IOW of type 'f': one of these,
// with the argument's size at sizeShift and a number in the lowest byte. The bits
// for the direction vary with the processor, so they come from two known requests.
const (
	sizeShift = 16
	ioctlRead = unix.FS_IOC_GETFLAGS &^ (unix.SizeofLong<<sizeShift | 0xff)
	ioctlSend = unix.FS_IOC_SETFLAGS &^ (unix.SizeofLong<<sizeShift | 0xff)
)

// leastStripe is the smallest stripe unit of Lustre, BeeGFS and CephFS alike.
const leastStripe = 64 * kib

func asksForLayout(o *storage.Options) bool {
	return o.StripeSize > 0 || o.StripeCount != 0 || o.FirstDevice > 0
}

// nearestStripe returns the multiple of leastStripe, up to most, that is nearest to size.
func nearestStripe(size, most int64) int64 {
	return (min(max(size, leastStripe), most) + leastStripe/2) / leastStripe * leastStripe
}

// reopenable reports whether the owner of a new file could open it once more.
func reopenable(k kernel, o *storage.Options) bool {
	return uint32(o.Perm)&^k.umask()&0o600 == 0o600
}

// inDirectory makes a call on a directory, which takes the right to read it.
func inDirectory(k kernel, dir string, call func(fd int) error) error {
	if dir == "" {
		return errors.ErrUnsupported
	}
	fd, err := k.open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer k.close(fd) // nothing was written
	return call(fd)
}

func directoryXattr(k kernel, dir, name string) (value []byte, err error) {
	err = inDirectory(k, dir, func(fd int) (err error) {
		value, err = k.getxattr(fd, name)
		return err
	})
	return value, err
}
