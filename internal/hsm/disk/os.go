package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// OS returns the tree at dir, which [MakeOS] can create.
func OS(dir string) FS { return osFS(dir) }

// MakeOS is [OS], but first creates dir and its missing parents, durably.
func MakeOS(dir string) (FS, error) {
	dir = filepath.Clean(dir)
	info, err := os.Stat(dir)
	if err == nil && !info.IsDir() {
		err = &fs.PathError{Op: "open", Path: dir, Err: unix.ENOTDIR}
	}
	if !errors.Is(err, fs.ErrNotExist) || filepath.Dir(dir) == dir {
		return OS(dir), err
	}
	parent, err := MakeOS(filepath.Dir(dir))
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return OS(dir), parent.SyncDir(".")
}

type osFS string

func (d osFS) String() string { return string(d) }

func (d osFS) path(name string) string { return filepath.Join(string(d), name) }

func (d osFS) OpenFile(name string, flag int) (File, error) {
	f, err := os.OpenFile(d.path(name), flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (d osFS) Remove(name string) error { return os.Remove(d.path(name)) }

func (d osFS) Rename(from, to string) error { return os.Rename(d.path(from), d.path(to)) }

func (d osFS) Mkdir(name string) error { return os.Mkdir(d.path(name), 0o700) }

func (d osFS) ReadDir(name string) ([]Entry, error) {
	found, err := os.ReadDir(d.path(name))
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, 0, len(found))
	for _, e := range found {
		switch info, err := e.Info(); {
		case errors.Is(err, fs.ErrNotExist): // removed since it was listed
		case err != nil:
			return nil, err
		case e.IsDir():
			entries = append(entries, Entry{Name: e.Name(), Dir: true})
		default:
			entries = append(entries, Entry{Name: e.Name(), Size: info.Size()})
		}
	}
	return entries, nil
}

func (d osFS) SyncDir(name string) error {
	f, err := os.Open(d.path(name))
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

func (d osFS) Space() (Space, error) {
	var s unix.Statfs_t
	if err := unix.Statfs(string(d), &s); err != nil {
		return Space{}, &fs.PathError{Op: "statfs", Path: string(d), Err: err}
	}
	unit := blockUnit(&s)
	return Space{Total: int64(s.Blocks * unit), Free: int64(s.Bavail * unit)}, nil
}

// Lock uses a file, because NFS locks only what is open for writing.
func (d osFS) Lock() (io.Closer, error) {
	f, err := os.OpenFile(d.path(LockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := (osFile{f}).control("lock", func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		f.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = &fs.PathError{Op: "lock", Path: string(d), Err: ErrLocked}
		}
		return nil, err
	}
	return f, nil
}

// LockName is the empty file that Lock leaves in a real directory.
const LockName = "lock"

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// control keeps the descriptor open while call runs.
func (f osFile) control(op string, call func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) {
		for failure = call(int(fd)); errors.Is(failure, unix.EINTR); {
			failure = call(int(fd))
		}
	})
	if err == nil && failure != nil {
		err = &fs.PathError{Op: op, Path: f.Name(), Err: failure}
	}
	return err
}
