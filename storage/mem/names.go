package mem

import (
	"context"
	"io/fs"
	"iter"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/collio/collio/storage"
)

func (d *driver) Stat(ctx context.Context, name string) (storage.Info, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch c := d.names[name]; {
	case ctx.Err() != nil:
		return storage.Info{}, fail("stat", name, ctx.Err())
	case c != nil:
		return describe(path.Base(name), c), nil
	case d.isDir(asDir(name)):
		return describe(path.Base(name), nil), nil
	}
	return storage.Info{}, fail("stat", name, syscall.ENOENT)
}

// List yields the entries that the directory had when it began, sorted.
func (d *driver) List(ctx context.Context, name string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		var entries map[string]*content
		err := d.onDir(ctx, "list", name, func(dir string) error {
			entries = d.entries(dir)
			return nil
		})
		if err != nil {
			yield(storage.Info{}, err)
		}
		for _, base := range slices.Sorted(maps.Keys(entries)) {
			if !yield(describe(base, entries[base]), nil) {
				return
			}
		}
	}
}

func (d *driver) Mkdir(ctx context.Context, name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	dir := asDir(name)
	switch {
	case ctx.Err() != nil:
		return fail("mkdir", name, ctx.Err())
	case d.isDir(dir) || d.names[strings.TrimSuffix(dir, "/")] != nil:
		return fail("mkdir", name, syscall.EEXIST)
	}
	d.dirs[dir] = true
	return nil
}

func (d *driver) RemoveDir(ctx context.Context, name string) error {
	return d.onDir(ctx, "rmdir", name, func(dir string) error {
		if len(d.entries(dir)) > 0 {
			return syscall.ENOTEMPTY
		}
		delete(d.dirs, dir)
		return nil
	})
}

// onDir calls f, with mu held, if name is a directory.
func (d *driver) onDir(ctx context.Context, op, name string, f func(dir string) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch dir := asDir(name); {
	case ctx.Err() != nil:
		return fail(op, name, ctx.Err())
	case d.isDir(dir):
		return fail(op, name, f(dir))
	case d.names[name] != nil:
		return fail(op, name, syscall.ENOTDIR)
	}
	return fail(op, name, syscall.ENOENT)
}

// asDir returns what the names inside a directory begin with.
func asDir(name string) string {
	if name == "" {
		return ""
	}
	return strings.TrimSuffix(name, "/") + "/"
}

func (d *driver) isDir(dir string) bool { return dir == "" || d.dirs[dir] || len(d.entries(dir)) > 0 }

// entries maps the entries of dir to their content, which is nil for a directory.
func (d *driver) entries(dir string) map[string]*content {
	found := map[string]*content{}
	add := func(name string, c *content) {
		rest, inside := strings.CutPrefix(name, dir)
		switch base, _, deeper := strings.Cut(rest, "/"); {
		case !inside || base == "":
		case !deeper:
			found[base] = c
		case found[base] == nil:
			found[base] = nil
		}
	}
	for name, c := range d.names {
		add(name, c)
	}
	for name := range d.dirs {
		add(name, nil)
	}
	return found
}

// renameDir moves a directory to a name that is free. The caller holds mu.
func (d *driver) renameDir(from, to string) error {
	from, to = asDir(from), asDir(to)
	switch {
	case !d.isDir(from) || to == "":
		return syscall.ENOENT
	case from == to:
		return nil
	case strings.HasPrefix(to, from):
		return syscall.EINVAL
	case d.names[strings.TrimSuffix(to, "/")] != nil:
		return syscall.ENOTDIR
	case len(d.entries(to)) > 0:
		return syscall.ENOTEMPTY
	}
	rekey(d.names, from, to)
	rekey(d.dirs, from, to)
	return nil
}

func rekey[V any](m map[string]V, from, to string) {
	for _, name := range slices.Collect(maps.Keys(m)) {
		if rest, inside := strings.CutPrefix(name, from); inside {
			m[to+rest] = m[name]
			delete(m, name)
		}
	}
}

func describe(base string, c *content) storage.Info {
	if c == nil {
		return storage.Info{Name: base, Mode: fs.ModeDir}
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	return storage.Info{Name: base, Size: c.size}
}
