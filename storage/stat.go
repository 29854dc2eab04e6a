package storage

import (
	"context"
	"io/fs"
	"path"
	"time"
)

// Info describes a file, a directory or a symbolic link.
type Info struct {
	// Name is the last element of the name.
	Name string
	Size int64
	// Mode holds the kind, and the permissions if the backend has any.
	Mode fs.FileMode
	// Modified and Owner are zero if the backend does not keep them.
	Modified time.Time
	Owner    string
	// Service is nil except for a file of the storage service.
	Service *Residence
}

// Residence says how the storage service holds a file.
type Residence struct {
	Class      string
	StripeSize int64
	// Links is the number of names that the file has.
	StripeCount, Links int
	// OnDisk means that a read needs no tape, Archived that the present content
	// is on tape, and Pinned that the file is never purged from disk.
	OnDisk, Archived, Pinned bool
}

// Stater is a [Driver] that can describe a name without opening it.
type Stater interface {
	// Stat follows symbolic links. It accepts the root, and a directory's path
	// with a slash at its end.
	Stat(ctx context.Context, path string) (Info, error)
}

// Stat describes what a name stands for, following symbolic links. Where the
// driver cannot, the file is opened to learn its size, and nothing else is known.
func Stat(ctx context.Context, name string) (Info, error) {
	at, err := locate("stat", name)
	if err != nil {
		return Info{}, err
	}
	if s, ok := at.driver.(Stater); ok {
		info, err := s.Stat(ctx, at.path)
		return info, at.explain(err)
	}
	f, err := Open(ctx, name, Options{Read: true})
	if err != nil {
		return Info{}, err
	}
	defer f.Close(ctx)
	size, err := f.Size(ctx)
	return Info{Name: path.Base(at.path), Size: size}, err
}
