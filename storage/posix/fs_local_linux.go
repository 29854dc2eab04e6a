package posix

import "golang.org/x/sys/unix"

// Local file systems that linux/magic.h leaves out.
const (
	zfsMagic     = 0x2fc12fc1
	jfsMagic     = 0x3153464a
	ntfsMagic    = 0x5346544e
	ntfs3Magic   = 0x7366746e
	hfsPlusMagic = 0x482b
)

func isLocal(magic uint32) bool {
	switch magic {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC,
		unix.REISERFS_SUPER_MAGIC, unix.NILFS_SUPER_MAGIC, unix.UDF_SUPER_MAGIC, zfsMagic, jfsMagic, ntfsMagic, ntfs3Magic, hfsPlusMagic,
		unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.SQUASHFS_MAGIC, unix.ECRYPTFS_SUPER_MAGIC,
		unix.EROFS_SUPER_MAGIC_V1, unix.ISOFS_SUPER_MAGIC, unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC,
		unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.DEVPTS_SUPER_MAGIC:
		return true
	}
	return false
}

// extentFlag is FS_EXTENT_FL, which ext4 sets on its files.
const extentFlag = 0x80000

// isExt4 reports whether fd lies on ext4, where writes into allocated space
// skip the accounting of delayed allocation.
func isExt4(fd int, magic uint32) bool {
	if magic == unix.OVERLAYFS_SUPER_MAGIC {
		// A container's root hides the file system below, but shows its flags.
		flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS)
		return err == nil && flags&extentFlag != 0
	}
	return magic == unix.EXT4_SUPER_MAGIC
}
