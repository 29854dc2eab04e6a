package ftp

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net"
	"path"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/storage"
)

// A new file is uploaded into its part: a hidden file beside it, which gets the name
// when it is whole. So nobody finds half a file, and yet a broken upload can be resumed.

const (
	partSuffix = ".ftp-part"
	maxName    = 255
)

var errSuperseded = reply{451, "Another upload of this name has taken over."}

func (s *session) part(name string) client.Ref {
	dir, base := path.Split(s.resolve(name))
	if len("."+base+partSuffix) > maxName {
		base = fmt.Sprintf("%x", sha256.Sum256([]byte(base)))
	}
	return client.Ref{Path: dir + "." + base + partSuffix}
}

// partLocks keep one upload from giving the name to the part that another has just begun.
type partLocks [64]sync.Mutex

// lock goes by the last element alone, since links give a directory many paths.
func (l *partLocks) lock(part client.Ref) (unlock func()) {
	mu := &l[crc32.ChecksumIEEE([]byte(path.Base(part.Path)))%uint32(len(l))]
	mu.Lock()
	return mu.Unlock
}

// resumable is how much of a part of that size counts as received. The last byte is
// asked for again: a client that was told of the whole file would send nothing, and
// report success while the file still lacked its name.
func resumable(size int64) int64 { return max(size-1, 0) }

func (s *session) vacant(ctx context.Context, name string) bool {
	_, err := s.client.Lstat(ctx, s.ref(name))
	return errors.Is(err, fs.ErrNotExist)
}

// received returns where a broken upload of a vacant name is to be resumed, or 0.
func (s *session) received(ctx context.Context, name string) int64 {
	n, err := s.client.Lstat(ctx, s.part(name))
	if err != nil || !n.Mode.IsRegular() || !s.vacant(ctx, name) {
		return 0
	}
	return resumable(n.Size)
}

// create uploads a new file from its start.
func (s *session) create(ctx context.Context, name string) (reply, error) {
	part := s.part(name)
	o := client.OpenOptions{Options: storage.Options{Write: true, Create: true, Exclusive: true, SizeHint: s.sizeHint}}
	unlock := s.parts.lock(part)
	f, err := s.client.Open(ctx, part, o)
	if errors.Is(err, syscall.EEXIST) && s.client.Remove(ctx, part) == nil {
		f, err = s.client.Open(ctx, part, o)
	}
	unlock()
	switch {
	case errors.Is(err, syscall.EEXIST), errors.Is(err, syscall.ENAMETOOLONG): // another user's part, or too long a path
		return s.replace(ctx, name, client.Node{})
	case err != nil:
		return reply{}, err
	}
	return s.complete(ctx, name, f, 0, s.promised())
}

// resume goes on with a new file: from what SIZE reports, or from where REST said.
func (s *session) resume(ctx context.Context, name string, atEnd bool) (reply, error) {
	f, err := s.client.Open(ctx, s.part(name), client.OpenOptions{Options: storage.Options{Write: true}})
	if atEnd && errors.Is(err, fs.ErrNotExist) {
		return s.create(ctx, name)
	} else if err != nil {
		return reply{}, err
	}
	size, err := f.Size(ctx)
	switch {
	case err != nil:
	case atEnd:
		return s.complete(ctx, name, f, resumable(size), 0)
	case s.restart > size:
		err = pastEnd(size)
	default:
		return s.complete(ctx, name, f, s.restart, 0)
	}
	f.Close(ctx)
	return reply{}, err
}

// complete receives into the part f, closes it and, if it is whole, gives it the name.
func (s *session) complete(ctx context.Context, name string, f *client.File, at, least int64) (reply, error) {
	defer f.Close(ctx)
	part, target := s.part(name), s.ref(name)
	return s.transfer(ctx, "", func(aborted context.Context, conn net.Conn) error {
		began := time.Now()
		if err := receive(aborted, conn, f, at, least); err != nil {
			return err
		}
		// No longer than the transfer took, or a tree of small files would mostly wait.
		settled := time.Now().Add(min(lastWord, time.Since(began)))
		if err := f.Close(ctx); err != nil {
			return err
		}
		if !s.protected {
			gateway.Sleep(aborted, time.Until(settled))
		}
		defer s.parts.lock(part)()
		n, err := s.client.Lstat(aborted, part)
		if errors.Is(err, fs.ErrNotExist) || err == nil && n.ID != f.Bitfile() {
			return errSuperseded
		} else if err != nil {
			return err
		}
		return s.client.Rename(aborted, part, target)
	})
}
