// Package localfs has what the posix driver, the I/O node and the commands all
// ask of the operating system about names and holes.
package localfs

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"os/user"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// Describe converts the system's description of a file.
func Describe(info fs.FileInfo) storage.Info {
	d := storage.Info{Name: info.Name(), Size: info.Size(), Mode: info.Mode(), Modified: info.ModTime()}
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		d.Owner = userName(st.Uid)
	}
	return d
}

var userNames sync.Map // uid → string; a look-up may go over the network

func userName(uid uint32) string {
	if name, ok := userNames.Load(uid); ok {
		return name.(string)
	}
	name := strconv.FormatUint(uint64(uid), 10)
	if u, err := user.LookupId(name); err == nil {
		name = u.Username
	}
	userNames.Store(uid, name)
	return name
}

// Page describes the next 1 to n entries of dir, or fails with io.EOF. Entries
// that vanish meanwhile are left out.
func Page(dir *os.File, n int, lstat func(name string) (fs.FileInfo, error)) (page []storage.Info, err error) {
	for len(page) == 0 {
		names, err := dir.Readdirnames(n)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			switch info, err := lstat(name); {
			case err == nil:
				page = append(page, Describe(info))
			case !errors.Is(err, fs.ErrNotExist):
				return nil, err
			}
		}
	}
	return page, nil
}

// SyncDir syncs and closes a directory, given the results of opening it. One
// that may be written but not read, or whose file system has no such call,
// cannot be synced, and that is no error.
func SyncDir(dir *os.File, err error) error {
	if err == nil {
		defer dir.Close()
		err = dir.Sync()
	}
	if errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// Data yields the extents of the first size bytes of f that are not holes, in
// order. Where the system cannot tell, everything is data. It moves f's position.
func Data(f *os.File, size int64) iter.Seq[storage.Extent] {
	return func(yield func(storage.Extent) bool) {
		for at := int64(0); at < size; {
			start, err := f.Seek(at, unix.SEEK_DATA)
			if errors.Is(err, syscall.ENXIO) || err == nil && start >= size {
				return
			}
			end := size
			if err != nil || start < at {
				start = at
			} else if hole, err := f.Seek(start, unix.SEEK_HOLE); err == nil && hole > start {
				end = min(hole, size)
			}
			if !yield(storage.Extent{Offset: start, Length: end - start}) {
				return
			}
			at = end
		}
	}
}
