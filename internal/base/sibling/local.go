package sibling

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// inspect returns the file at path, or nil if there is none. A rename would
// replace a device or a write-protected file without complaint, so those are
// refused here.
func inspect(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, errors.Unwrap(err)
	case info.IsDir():
		return nil, syscall.EISDIR
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("it is not a regular file: %w", fs.ErrInvalid)
	}
	return info, unix.Access(path, unix.W_OK)
}

// inherit gives path the permissions of older and, as far as this user may, its
// group and owner.
func inherit(path string, older fs.FileInfo) error {
	if st, ok := older.Sys().(*syscall.Stat_t); ok {
		_ = os.Chown(path, -1, int(st.Gid))
		_ = os.Chown(path, int(st.Uid), -1)
	}
	err := os.Chmod(path, older.Mode().Perm())
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EPERM) {
		return nil // a file system without permissions, such as FAT
	}
	return err
}
