package superfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// Driver returns a driver whose files are the members of an archive. It does no
// I/O itself, and need not be registered.
//
// It takes the names that a program would use without an archive. A relative
// path is a member's name. A name under the archive's own, or else under its
// directory, is taken from there on. Any other path loses its leading slash.
//
// A file that is open for writing is [storage.Joint]: it is kept in memory, up to
// 1 GiB, and Sync and Close append it. They fail with ESTALE if another
// writer has replaced the member meanwhile. Remove rewrites the archive.
//
// In mode [Whole], the archives that were read last stay in memory, 256 MiB of
// them in a process. If another process replaces a member of one that is not a
// plain path, the old content may be read for 10 more seconds, or until Sync.
func Driver(archive string, mode Mode) storage.Driver { return driver{archive, mode} }

type driver struct {
	archive string
	mode    Mode
}

// member returns the member that a program's name stands for.
func (d driver) member(name string) (string, error) {
	archive := d.archive
	if filepath.IsAbs(name) && !strings.Contains(archive, "://") {
		archive, _ = filepath.Abs(archive) // without a working directory, no prefix matches
	}
	for _, prefix := range []string{archive + "/", sibling.Parent(archive)} {
		if rest, ok := strings.CutPrefix(name, prefix); ok && strings.HasSuffix(prefix, "/") {
			name = rest
			break
		}
	}
	if strings.Contains(name, "://") {
		return "", fmt.Errorf("%w: the name is not beside the archive %s", fs.ErrInvalid, d.archive)
	}
	m := Member{Name: strings.TrimPrefix(path.Clean(name), "/")}
	return m.Name, m.check()
}

// Canonical names the archive too, so that members of different ones differ.
func (d driver) Canonical(name string) string {
	if member, err := d.member(name); err == nil {
		return d.archive + "/" + member
	}
	return name
}

// Forget drops this process's copy of the archive, which another has changed.
func (d driver) Forget() { cache.forget(storage.Canonical(d.archive)) }

func (d driver) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	member, err := d.member(name)
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	f := &file{driver: d, member: member, options: o}
	if f.helper() {
		if string(o.Ticket) != ticket {
			return nil, f.fail("open", fmt.Errorf("%w: the ticket is not that of a member", fs.ErrInvalid))
		}
		return f, nil
	}
	if o.Write || o.Create {
		f.mode = Container // or each append would have the next open fetch everything
	}
	if err := f.open(ctx); err != nil {
		f.release(ctx)
		return nil, f.fail("open", err)
	}
	if f.source != nil {
		f.backend = f.source.traits
	}
	return f, nil
}

func (f *file) open(ctx context.Context) error {
	err := f.refresh(ctx, false)
	if f.mode == Whole && f.source != nil && errors.Is(err, fs.ErrNotExist) {
		err = f.refresh(ctx, true) // it may have been added since the fetch
	}
	switch {
	case err == nil && f.options.Create && f.options.Exclusive:
		return syscall.EEXIST
	case errors.Is(err, fs.ErrNotExist) && f.options.Create:
		f.loaded, f.changed, f.fresh = true, true, true
		return nil
	}
	return err
}

// refresh finds the latest version of the member.
func (f *file) refresh(ctx context.Context, recheck bool) (err error) {
	var a *Archive
	if f.mode == Whole {
		a, err = cache.open(ctx, f.archive, recheck)
	} else {
		a, err = Open(ctx, f.archive, Options{})
	}
	if err != nil {
		return err
	}
	e, err := a.index.find(f.member, true)
	if err == nil && e.Mode.IsDir() {
		err = syscall.EISDIR
	}
	if err != nil && f.entry != nil { // a member that is removed lives on for those who have it open
		return a.Close(ctx)
	}
	f.release(ctx)
	if f.source = a; err == nil {
		f.entry, f.member, f.data, f.loaded = e, e.Name, nil, false
	}
	return err
}

func (d driver) Remove(ctx context.Context, name string) error {
	member, err := d.member(name)
	if err == nil {
		err = ctx.Err()
	}
	if err == nil {
		err = remove(ctx, d.archive, member)
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: d.Canonical(name), Err: err}
	}
	return nil
}
