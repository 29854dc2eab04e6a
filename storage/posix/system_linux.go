package posix

import (
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// File systems from outside the kernel's tree, which linux/magic.h leaves out.
const (
	lustreMagic   = 0x0bd00bd0
	gpfsMagic     = 0x47504653
	beegfsMagic   = 0x19830326
	panfsMagic    = 0xaad7aaea
	orangefsMagic = 0x20030528
	zfsMagic      = 0x2fc12fc1
)

// extentFlag is FS_EXTENT_FL, which ext4 sets on its files.
const extentFlag = 0x80000

func classify(fd int) class {
	var st unix.Statfs_t
	if retry(func() error { return unix.Fstatfs(fd, &st) }) != nil {
		return remote
	}
	magic := uint32(st.Type)
	if magic == unix.OVERLAYFS_SUPER_MAGIC {
		// A container's root hides the file system below, but shows its flags.
		if flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS); err == nil && flags&extentFlag != 0 {
			magic = unix.EXT4_SUPER_MAGIC
		}
	}
	return classOf(magic)
}

func classOf(magic uint32) class {
	switch magic {
	case unix.EXT4_SUPER_MAGIC:
		// Writes into allocated space skip the accounting of delayed allocation.
		return localReserving
	case unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC, zfsMagic,
		unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.SQUASHFS_MAGIC,
		unix.EROFS_SUPER_MAGIC_V1, unix.ISOFS_SUPER_MAGIC, unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC:
		return local
	case lustreMagic, gpfsMagic, beegfsMagic, panfsMagic, orangefsMagic, unix.CEPH_SUPER_MAGIC:
		return parallel
	}
	return remote
}

func reserve(fd int, e storage.Extent) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, e.Offset, e.Length)
}

func allocate(fd int, size int64) error { return unix.Fallocate(fd, 0, 0, size) }

func flush(fd int) error { return unix.Fsync(fd) }
