// Package disk is the storage service's view of a directory on a disk. [OS] is a
// real one. [Sim] lives in memory, can fill up, and loses what was not synced
// when its [Power] is cut.
//
// Names are relative to the directory and use '/'; "." is the directory itself.
package disk

import (
	"errors"
	"io"
	"os"
	"path"
	"syscall"

	"github.com/collio/collio/internal/hsm/errno"
)

// FS is a directory tree. It is safe for concurrent use. A change to a directory
// is durable only after SyncDir of that directory.
type FS interface {
	// OpenFile takes os.O_RDONLY or os.O_RDWR, with any of os.O_CREATE, os.O_EXCL
	// and os.O_TRUNC. Only its owner may read a new file.
	OpenFile(name string, flag int) (File, error)
	// Remove deletes a file or an empty directory.
	Remove(name string) error
	// Rename replaces to in one step.
	Rename(from, to string) error
	// ReadDir lists a directory, sorted by name.
	ReadDir(name string) ([]Entry, error)
	// Mkdir fails with fs.ErrExist if the name is taken.
	Mkdir(name string) error
	SyncDir(name string) error
	Space() (Space, error)
	// Lock claims the tree until the result is closed or the process dies. It
	// fails with [ErrLocked] if the tree is claimed already.
	Lock() (io.Closer, error)
	// String names the tree in messages.
	String() string
}

// File is an open file, safe for concurrent use. Changes are durable only after Sync.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Sync() error
	Truncate(size int64) error
	// PunchHole gives back the space of a range, which then reads as zeros. The
	// size does not change. It fails with errors.ErrUnsupported where the file
	// system cannot do that.
	PunchHole(offset, length int64) error
	// Reserve advises that a range is about to be written. The file may grow to
	// include it.
	Reserve(offset, length int64)
	// WriteBack advises that a range is complete, and will be synced soon.
	WriteBack(offset, length int64)
}

// Entry is a name in a directory.
type Entry struct {
	Name string
	Dir  bool
	Size int64 // of a file
}

// Space is the size of a disk and what is left of it, in bytes.
type Space struct{ Total, Free int64 }

// ErrLocked refuses a second user of a directory. It matches EBUSY.
var ErrLocked = errno.Errorf(syscall.EBUSY, "the directory is in use by another process")

// ReadFile returns a small file's contents. It fails with EFBIG past limit bytes.
func ReadFile(d FS, name string, limit int64) ([]byte, error) {
	f, err := d.OpenFile(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.NewSectionReader(f, 0, limit+1))
	if int64(len(data)) > limit {
		return nil, &os.PathError{Op: "read", Path: name, Err: syscall.EFBIG}
	}
	return data, err
}

// WriteFile replaces a file whole and durably, by way of name + ".new".
func WriteFile(d FS, name string, data []byte) error {
	draft := name + ".new"
	f, err := d.OpenFile(draft, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = d.Rename(draft, name)
	}
	if err != nil {
		_ = d.Remove(draft) // the next attempt overwrites what stays
		return err
	}
	return d.SyncDir(path.Dir(name))
}
