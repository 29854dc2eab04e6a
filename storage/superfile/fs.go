package superfile

import (
	"context"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"
)

// maxLinks ends a cycle of symbolic links.
const maxLinks = 40

// FS returns the members as a file system, whose reads use ctx. It is also an
// [fs.ReadLinkFS]. Symbolic links are followed inside the archive; one that leads
// out of it leads nowhere. The files of a tar archive can seek.
func (a *Archive) FS(ctx context.Context) fs.FS { return view{a, ctx} }

type view struct {
	*Archive
	ctx context.Context
}

// find walks to name, following every link on the way, and the last if asked.
func (x *index) find(name string, follow bool) (*entry, error) {
	done, e := ".", x.get(".")
	for links := 0; name != ""; {
		var part string
		part, name, _ = strings.Cut(name, "/")
		if !e.Mode.IsDir() {
			return nil, syscall.ENOTDIR
		}
		next := x.get(path.Join(done, part)) // done holds no link, so ".." is lexical
		switch {
		case next == nil:
			return nil, syscall.ENOENT
		case next.Link == "" || name == "" && !follow:
			done, e = next.Name, next
		case path.IsAbs(next.Link):
			return nil, syscall.ENOENT
		case links == maxLinks:
			return nil, syscall.ELOOP
		default:
			links, name = links+1, next.Link+"/"+name
		}
	}
	return e, nil
}

// get also returns the directories that are only implied.
func (x *index) get(name string) *entry {
	e, known := x.byName[name]
	if e == nil && (known || name == ".") {
		return &entry{Member: Member{Name: name, Mode: fs.ModeDir | 0o755}}
	}
	return e
}

func (a *Archive) listChildren() map[string][]string {
	children := map[string][]string{}
	for name := range a.index.byName {
		if fs.ValidPath(name) {
			children[path.Dir(name)] = append(children[path.Dir(name)], name)
		}
	}
	for _, names := range children {
		slices.Sort(names)
	}
	return children
}

func (v view) lookUp(op, name string, follow bool) (e *entry, err error) {
	if err = fs.ErrInvalid; fs.ValidPath(name) {
		e, err = v.index.find(name, follow)
	}
	if err != nil {
		return nil, &fs.PathError{Op: op, Path: name, Err: err}
	}
	return e, nil
}

func (v view) Open(name string) (fs.File, error) {
	e, err := v.lookUp("open", name, true)
	if err != nil {
		return nil, err
	}
	i := info{path.Base(name), e}
	if e.Mode.IsDir() {
		return &directory{described{i}, v.index, v.children()[e.Name]}, nil
	}
	r, err := v.content(v.ctx, e)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	if c, ok := r.(*checked); ok {
		return seekingFile{described{i}, c}, nil
	}
	return streamingFile{described{i}, r}, nil
}

func (v view) Lstat(name string) (fs.FileInfo, error) {
	e, err := v.lookUp("lstat", name, false)
	if err != nil {
		return nil, err
	}
	return info{path.Base(name), e}, nil
}

func (v view) ReadLink(name string) (string, error) {
	e, err := v.lookUp("readlink", name, false)
	if err != nil {
		return "", err
	}
	if e.Link == "" {
		return "", &fs.PathError{Op: "readlink", Path: name, Err: fs.ErrInvalid}
	}
	return e.Link, nil
}

type info struct {
	base  string
	entry *entry
}

func (i info) Name() string       { return i.base }
func (i info) Size() int64        { return i.entry.Size }
func (i info) Mode() fs.FileMode  { return i.entry.Mode }
func (i info) ModTime() time.Time { return i.entry.Modified }
func (i info) IsDir() bool        { return i.entry.Mode.IsDir() }
func (i info) Sys() any           { return nil }

type described struct{ info info }

func (d described) Stat() (fs.FileInfo, error) { return d.info, nil }

type seekingFile struct {
	described
	*checked
}

type streamingFile struct {
	described
	io.ReadCloser
}

type directory struct {
	described
	index *index
	left  []string
}

func (d *directory) Close() error { return nil }

func (d *directory) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.info.entry.Name, Err: syscall.EISDIR}
}

func (d *directory) ReadDir(n int) (list []fs.DirEntry, err error) {
	if n > 0 && len(d.left) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.left) {
		n = len(d.left)
	}
	for _, name := range d.left[:n] {
		list = append(list, fs.FileInfoToDirEntry(info{path.Base(name), d.index.get(name)}))
	}
	d.left = d.left[n:]
	return list, nil
}
