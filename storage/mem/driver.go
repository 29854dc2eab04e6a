package mem

import (
	"context"
	"io/fs"
	"os"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

const prefix = "mem://"

func init() { storage.Register("mem", &driver{names: map[string]*content{}, dirs: map[string]bool{}}) }

type driver struct {
	mu    sync.Mutex
	names map[string]*content
	dirs  map[string]bool // those that Mkdir made, each with a slash at its end
}

func (d *driver) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	if err := ctx.Err(); err != nil {
		return nil, fail("open", path, err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	c, exists := d.names[path]
	switch {
	case exists && o.Create && o.Exclusive:
		return nil, fail("open", path, syscall.EEXIST)
	case !exists && (!o.Create || path == ""):
		return nil, fail("open", path, syscall.ENOENT)
	case !exists:
		c = &content{pages: map[int64]*page{}}
		d.names[path] = c
	}
	return &file{path: path, writable: o.Write, content: c}, nil
}

func (d *driver) Remove(ctx context.Context, path string) error {
	if err := ctx.Err(); err != nil {
		return fail("remove", path, err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.names[path] == nil {
		return fail("remove", path, syscall.ENOENT)
	}
	delete(d.names, path)
	return nil
}

func (d *driver) Rename(ctx context.Context, from, to string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	c, err := d.names[from], ctx.Err()
	switch {
	case err != nil:
	case c == nil:
		err = d.renameDir(from, to)
	case to == "":
		err = syscall.ENOENT
	default:
		delete(d.names, from)
		d.names[to] = c
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: prefix + from, New: prefix + to, Err: err}
	}
	return nil
}

func fail(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: prefix + path, Err: err}
}
