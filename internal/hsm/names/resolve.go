package names

import (
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

// Ref finds a node: Path, taken from the directory Node. Node 0 means the root, and
// an empty Path means Node itself, of any kind. As in POSIX, a Path that begins with
// a slash starts at the root, and ".." in the root is the root.
type Ref struct {
	Node uint64
	Path string
}

// place is where a path leads.
type place struct {
	// dir holds name. Both are zero if the path does not end in a name: if it is
	// empty, or "/", or ends in "." or "..".
	dir  Node
	name string
	node Node // zero if dir has no such name
	// slash says that the path ends in one, and so can only name a directory.
	slash bool
}

func (p place) exists() bool { return p.node.ID != 0 }

var errPlanted = errno.Errorf(syscall.EACCES,
	"permission denied: the name is another user's symbolic link in a sticky directory, and is not followed (name what it leads to)")

// planted reports whether a symbolic link may have been left where the caller meant
// to make a file, to turn the caller's rights on some other. The rule is that of
// Linux's fs.protected_symlinks.
func (p place) planted(who access.Caller) bool {
	return p.dir.Mode&fs.ModeSticky != 0 && p.node.Owner != who.ID && p.node.Owner != p.dir.Owner
}

// CheckPath refuses a path that no node can have.
func CheckPath(path string) error {
	switch {
	case len(path) > MaxPath:
		return errno.Errorf(syscall.ENAMETOOLONG, "the path has %d bytes, and the limit is %d", len(path), MaxPath)
	case !utf8.ValidString(path) || strings.ContainsRune(path, 0):
		return errno.Errorf(syscall.EINVAL, "a path must be UTF-8, with no zero byte")
	}
	for name := range strings.SplitSeq(path, "/") {
		if len(name) > MaxName {
			return errno.Errorf(syscall.ENAMETOOLONG, "a name in the path has %d bytes, and the limit is %d", len(name), MaxName)
		}
	}
	return nil
}

// hide keeps from a caller with no rights to a node what is, or is not, in it.
func hide(who access.Caller, n Node, err error) error {
	if who.Rights(n.Guard) == 0 {
		return who.Check(n.Guard, access.Read)
	}
	return err
}

// resolve walks a path. It follows a symbolic link at the end only if follow is set.
func resolve(tx *meta.Tx, who access.Caller, ref Ref, follow bool) (p place, err error) {
	if err := CheckPath(ref.Path); err != nil {
		return p, err
	}
	if p.node, err = Get(tx, max(ref.Node, Root)); err != nil {
		return p, err
	}
	for rest, followed := ref.Path, 0; rest != ""; {
		if rest[0] == '/' {
			if p.node, err = Get(tx, Root); err != nil {
				return p, err
			}
			p, rest = place{node: p.node}, strings.TrimLeft(rest, "/")
			continue
		}
		name, after, slash := strings.Cut(rest, "/")
		rest = strings.TrimLeft(after, "/")
		if p, err = step(tx, who, p, name); err != nil {
			return p, err
		}
		if p.slash = slash; p.node.Kind == Symlink && (follow || rest != "") {
			if followed++; followed > MaxSymlinks {
				return p, hide(who, p.dir, syscall.ELOOP)
			}
			if rest == "" && p.planted(who) {
				return p, hide(who, p.dir, errPlanted)
			}
			if slash {
				rest = "/" + rest
			}
			p, rest = place{node: p.dir}, p.node.Target+rest
		}
	}
	if p.slash && p.exists() && p.node.Kind != Directory {
		return p, hide(who, p.node, syscall.ENOTDIR)
	}
	return p, nil
}

func step(tx *meta.Tx, who access.Caller, from place, name string) (p place, err error) {
	switch dir := from.node; {
	case !from.exists():
		err = hide(who, from.dir, syscall.ENOENT)
	case dir.Kind != Directory:
		err = hide(who, dir, syscall.ENOTDIR)
	case name == ".":
		p.node = dir
	case name == "..":
		parent, _ := Parent(tx, dir.ID)
		p.node, err = Get(tx, parent)
	default:
		p.dir, p.name = dir, name
		if id := tx.Get(entriesBucket, entryKey(dir.ID, name)); id != nil {
			p.node, err = Get(tx, meta.Uint64(id))
		}
	}
	return p, err
}

// find is resolve for a node that must exist.
func find(tx *meta.Tx, who access.Caller, ref Ref, follow bool) (place, error) {
	p, err := resolve(tx, who, ref, follow)
	if err == nil && !p.exists() {
		err = hide(who, p.dir, syscall.ENOENT)
	}
	return p, err
}

// Lookup follows a path to its end, and checks that the caller has the rights in need.
func Lookup(tx *meta.Tx, who access.Caller, ref Ref, need access.Rights) (Node, error) {
	p, err := find(tx, who, ref, true)
	if err != nil {
		return Node{}, err
	}
	return p.node, who.Check(p.node.Guard, need)
}

// LookupFile is [Lookup] for a node that must be a file.
func LookupFile(tx *meta.Tx, who access.Caller, ref Ref, need access.Rights) (Node, error) {
	n, err := Lookup(tx, who, ref, need)
	if err == nil {
		err = mustBeFile(n)
	}
	return n, err
}

func mustBeFile(n Node) error {
	switch n.Kind {
	case Directory:
		return syscall.EISDIR
	case Symlink:
		return syscall.ELOOP
	}
	return nil
}

// Stat returns a node to a caller that has any right to it, or may list its directory.
func Stat(tx *meta.Tx, who access.Caller, ref Ref, follow bool) (Node, error) {
	p, err := find(tx, who, ref, follow)
	if err != nil || who.Rights(p.node.Guard) != 0 {
		return p.node, err
	}
	if parent, _ := Parent(tx, p.node.ID); p.dir.ID == 0 && parent != 0 {
		if p.dir, err = Get(tx, parent); err != nil {
			return Node{}, err
		}
	}
	if p.dir.ID != 0 && who.Rights(p.dir.Guard)&access.Read != 0 {
		return p.node, nil
	}
	return Node{}, who.Check(p.node.Guard, access.Read)
}

// Parent returns a directory that names a node, and the name. The root is its own
// parent, and an unnamed file has parent 0.
func Parent(tx *meta.Tx, id uint64) (dir uint64, name string) {
	if id == Root {
		return Root, ""
	}
	for key := range tx.Scan(parentsBucket, meta.Key(id), nil) {
		if len(key) > 16 {
			return meta.Uint64(key[8:]), string(key[16:])
		}
	}
	return 0, ""
}

// Path returns a path from the root to a node, with no symbolic link in it. It is
// empty for an unnamed file.
func Path(tx *meta.Tx, id uint64) string {
	var parts []string
	for id != Root {
		var name string
		if id, name = Parent(tx, id); id == 0 || len(parts) > MaxDepth {
			return ""
		}
		parts = append(parts, name)
	}
	slices.Reverse(parts)
	return "/" + strings.Join(parts, "/")
}

// Paths returns up to limit paths of a node, one for each of its names.
func Paths(tx *meta.Tx, id uint64, limit int) (paths []string) {
	for key := range tx.Scan(parentsBucket, meta.Key(id), nil) {
		if len(paths) >= limit || len(key) <= 16 {
			break
		}
		paths = append(paths, strings.TrimSuffix(Path(tx, meta.Uint64(key[8:])), "/")+"/"+string(key[16:]))
	}
	return paths
}

// Entry is a name in a directory.
type Entry struct {
	Name string
	Node
}

// List returns up to limit entries of a directory whose names sort after the name
// after, and whether more follow. Paging by name means that an entry which stays
// is listed exactly once, whatever else changes between pages.
func List(tx *meta.Tx, who access.Caller, ref Ref, after string, limit int) (dir Node, page []Entry, more bool, err error) {
	if dir, err = Lookup(tx, who, ref, access.Read); err != nil {
		return dir, nil, false, err
	}
	if dir.Kind != Directory {
		return dir, nil, false, syscall.ENOTDIR
	}
	for key, id := range tx.Scan(entriesBucket, meta.Key(dir.ID), entryKey(dir.ID, after+"\x00")) {
		if len(page) >= limit {
			return dir, page, true, nil
		}
		n, err := Get(tx, meta.Uint64(id))
		if err != nil {
			return dir, nil, false, err
		}
		page = append(page, Entry{string(key[8:]), n})
	}
	return dir, page, false, nil
}

func entryKey(dir uint64, name string) []byte { return append(meta.Key(dir), name...) }

func parentKey(id, dir uint64, name string) []byte { return append(meta.Key(id, dir), name...) }
