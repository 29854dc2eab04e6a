package ionode

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// copyStep is how much a copy moves before it looks whether its client is still there.
const copyStep = 32 << 20

// onName makes a call that needs no open file, and returns what follows the
// number in its answer.
func (s *session) onName(req protocol.Request) ([]byte, error) {
	r := s.daemon.root
	switch req.Op {
	case protocol.Remove:
		return nil, r.remove(req.Path, 0)
	case protocol.RemoveDir:
		return nil, r.remove(req.Path, unix.AT_REMOVEDIR)
	case protocol.Rename:
		return nil, r.rename(req.Path, req.NewPath)
	case protocol.Mkdir:
		return nil, confined(r.Mkdir(req.Path, 0o777))
	case protocol.SyncDir:
		return nil, confined(localfs.SyncDir(r.openDir(req.Path)))
	case protocol.Readlink:
		target, err := r.Readlink(req.Path)
		return []byte(target), confined(err)
	case protocol.Symlink:
		// Other programs use the root too, and they would follow any link.
		if path.IsAbs(req.NewPath) || !fs.ValidPath(path.Join(path.Dir(req.Path), req.NewPath)) {
			return nil, errEscapes
		}
		return nil, confined(r.Symlink(req.NewPath, req.Path))
	case protocol.Copy:
		return nil, r.copy(s.ctx, req.Path, req.NewPath, req.Perm)
	case protocol.List:
		page, err := s.listing.next(r, req.Path)
		return protocol.AppendInfos(nil, page...), err
	default:
		info, err := r.Stat(req.Path)
		if err != nil {
			return nil, confined(err)
		}
		described := localfs.Describe(info)
		described.Name = path.Base(req.Path) // the root's own name is not the client's business
		return protocol.AppendInfos(nil, described), nil
	}
}

// listing is the one directory that a session lists.
type listing struct {
	mu   sync.Mutex
	path string
	dir  *os.File
}

// next returns a page, which is empty at the end.
func (l *listing) next(r root, name string) (page []storage.Info, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dir == nil {
		if l.dir, err = r.openDir(name); err != nil {
			return nil, confined(err)
		}
		l.path = name
	}
	page, err = localfs.Page(l.dir, protocol.PageLength, func(base string) (fs.FileInfo, error) { return r.Lstat(l.path + "/" + base) })
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return page, confined(err)
}

// close is called once no call is in progress.
func (l *listing) close() {
	if l.dir != nil {
		l.dir.Close()
	}
}

// copy replaces to by a copy of from, whole and durably, and keeps holes.
func (r root) copy(ctx context.Context, from, to string, perm fs.FileMode) error {
	src, err := r.open(protocol.Request{Path: from, Arguments: protocol.Arguments{Read: true}})
	if err != nil {
		return err
	}
	defer src.os.Close()
	defer src.Close(ctx)
	switch older, err := r.Stat(to); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return confined(err)
	case older.IsDir():
		return unix.EISDIR
	case !older.Mode().IsRegular():
		return errNotRegular
	default:
		perm = older.Mode()
	}
	hidden := sibling.Beside(to)
	dst, err := r.OpenFile(hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, cmp.Or(perm.Perm(), 0o666))
	if err != nil {
		return confined(err)
	}
	err = fill(ctx, dst, src.os, src.info.Size())
	if err = cmp.Or(err, dst.Close(), ctx.Err()); err == nil {
		err = r.rename(hidden, to)
	}
	if err != nil {
		_ = r.remove(hidden, 0) // the first error is the one to report
		return err
	}
	return confined(localfs.SyncDir(r.openDir(sibling.Parent(to))))
}

// fill copies through the files' positions, which lets the kernel do the work.
func fill(ctx context.Context, dst, src *os.File, size int64) error {
	for e := range localfs.Data(src, size) {
		_, srcErr := src.Seek(e.Offset, io.SeekStart)
		_, dstErr := dst.Seek(e.Offset, io.SeekStart)
		err := cmp.Or(srcErr, dstErr)
		for left := e.Length; left > 0 && err == nil; left -= copyStep {
			_, err = io.CopyN(dst, src, min(left, copyStep))
			err = cmp.Or(err, ctx.Err())
		}
		if errors.Is(err, io.EOF) {
			return errors.New("the file became shorter while it was copied")
		} else if err != nil {
			return err
		}
	}
	// A source that was cut short may have passed for one that ends in a hole.
	if now, err := src.Stat(); err != nil || now.Size() != size {
		return cmp.Or(err, errors.New("the size of the file changed while it was copied"))
	}
	if err := dst.Truncate(size); err != nil {
		return err
	}
	return dst.Sync()
}
