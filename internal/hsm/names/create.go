package names

import (
	"io/fs"
	"syscall"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

// vacancy resolves a name that the caller is about to make.
func vacancy(tx *meta.Tx, who access.Caller, ref Ref) (place, error) {
	p, err := resolve(tx, who, ref, false)
	if err != nil {
		return p, err
	}
	return p, p.vacant(who)
}

func (p place) vacant(who access.Caller) error {
	switch {
	case !p.exists():
		return who.Check(p.dir.Guard, access.Write)
	case p.dir.ID == 0 || who.Rights(p.node.Guard) != 0:
		return hide(who, p.node, syscall.EEXIST)
	}
	return hide(who, p.dir, syscall.EEXIST)
}

// Create makes a file, as open(2) does with O_CREAT. If there is one already and
// exclusive is not set, it checks the rights in need, and changes nothing.
func Create(tx *meta.Tx, who access.Caller, ref Ref, mode fs.FileMode, exclusive bool, need access.Rights) (n Node, created bool, err error) {
	p, err := resolve(tx, who, ref, !exclusive)
	if err != nil {
		return Node{}, false, err
	}
	if p.exists() && !exclusive {
		if err := who.Check(p.node.Guard, need); err != nil {
			return Node{}, false, err
		}
		return p.node, false, mustBeFile(p.node)
	}
	if err := p.vacant(who); err != nil {
		return Node{}, false, err
	}
	if p.slash {
		return Node{}, false, syscall.EISDIR
	}
	n, err = p.make(tx, who, File, mode, "")
	return n, err == nil, err
}

// Mkdir makes a directory.
func Mkdir(tx *meta.Tx, who access.Caller, ref Ref, mode fs.FileMode) (Node, error) {
	p, err := vacancy(tx, who, ref)
	if err != nil {
		return Node{}, err
	}
	return p.make(tx, who, Directory, mode, "")
}

// MakeSymlink makes a symbolic link. A target that begins with a slash starts at the
// service's root: none leads outside it.
func MakeSymlink(tx *meta.Tx, who access.Caller, target string, ref Ref) (Node, error) {
	p, err := vacancy(tx, who, ref)
	switch {
	case err != nil:
		return Node{}, err
	case target == "":
		return Node{}, errno.Errorf(syscall.EINVAL, "a symbolic link needs a target")
	case p.slash:
		return Node{}, syscall.ENOTDIR
	}
	if err := CheckPath(target); err != nil {
		return Node{}, err
	}
	return p.make(tx, who, Symlink, fs.ModePerm, target)
}

func (p place) make(tx *meta.Tx, who access.Caller, kind Kind, mode fs.FileMode, target string) (Node, error) {
	n, err := newNode(tx, who.ID, p.dir, kind, mode)
	if err != nil {
		return Node{}, err
	}
	n.Target = target
	return attach(tx, p.dir.ID, p.name, n)
}

// Link gives a file or a symbolic link one more name. The caller needs to read and
// write it, since the new name keeps it alive at its owner's cost.
func Link(tx *meta.Tx, who access.Caller, from, to Ref) (Node, error) {
	source, err := find(tx, who, from, false)
	if err != nil {
		return Node{}, err
	}
	n := source.node
	if err := who.Check(n.Guard, access.Read|access.Write); err != nil {
		return Node{}, err
	}
	p, err := vacancy(tx, who, to)
	switch {
	case err != nil:
		return Node{}, err
	case n.Kind == Directory:
		return Node{}, errno.Errorf(syscall.EPERM, "a directory has only one name (make a symbolic link)")
	case n.Links == 0:
		return Node{}, syscall.ENOENT
	case p.slash:
		return Node{}, syscall.ENOTDIR
	}
	return attach(tx, p.dir.ID, p.name, n)
}

// CreateUnnamed makes a file with no name, which lasts until [Publish] or [Release].
// It is meant for ref, which gives it its list, and is refused at once if it could
// not be published there.
func CreateUnnamed(tx *meta.Tx, who access.Caller, ref Ref, mode fs.FileMode) (Node, error) {
	p, err := destination(tx, who, ref, true)
	if err != nil {
		return Node{}, err
	}
	n, err := newNode(tx, who.ID, p.dir, File, mode)
	if err != nil {
		return Node{}, err
	}
	n.succeed(p.node)
	if err := tx.Put(unnamedBucket, meta.Key(n.ID), nil); err != nil {
		return Node{}, err
	}
	return n, put(tx, n)
}

// succeed gives n the list and the mode of the file that it replaces, so that new
// content is as private as the old. Another owner's list is not trusted.
func (n *Node) succeed(older Node) {
	if older.Kind == File && older.Owner == n.Owner {
		n.List, n.Mode = older.List, older.Mode
	}
}

// Publish names an unnamed file. If replace is set it takes the place of any file
// that has the name, and lost is as for [Remove].
func Publish(tx *meta.Tx, who access.Caller, id uint64, ref Ref, replace bool) (lost uint64, err error) {
	n, err := LookupFile(tx, who, Ref{Node: id}, access.Control)
	if err != nil {
		return 0, err
	}
	if n.Links > 0 {
		return 0, errno.Errorf(syscall.EINVAL, "the file has a name already")
	}
	p, err := destination(tx, who, ref, replace)
	if err != nil {
		return 0, err
	}
	if p.exists() {
		n.succeed(p.node)
		if lost, err = p.unlink(tx); err != nil {
			return 0, err
		}
	}
	if _, err := attach(tx, p.dir.ID, p.name, n); err != nil {
		return 0, err
	}
	return lost, tx.Delete(unnamedBucket, meta.Key(id))
}

// destination resolves the name that an unnamed file will take. It follows a
// symbolic link, as a write to that name would.
func destination(tx *meta.Tx, who access.Caller, ref Ref, replace bool) (place, error) {
	p, err := resolve(tx, who, ref, replace)
	switch {
	case err != nil:
	case !p.exists() || !replace:
		err = p.vacant(who)
	case p.node.Kind == Directory:
		err = hide(who, p.node, syscall.EISDIR)
	default:
		err = p.removable(who)
	}
	if err == nil && p.slash {
		err = syscall.EISDIR
	}
	return p, err
}

// Unnamed returns the files that have no name. After a restart nobody has them open.
func Unnamed(tx *meta.Tx) (ids []uint64) {
	for key := range tx.Scan(unnamedBucket, nil, nil) {
		ids = append(ids, meta.Uint64(key))
	}
	return ids
}

// IsUnnamed reports whether a file exists and has no name.
func IsUnnamed(tx *meta.Tx, id uint64) bool { return tx.Get(unnamedBucket, meta.Key(id)) != nil }

// Release deletes a file's node if it has no name, and reports whether it did. The
// caller then destroys the bitfile, in the same transaction.
func Release(tx *meta.Tx, id uint64) (bool, error) {
	if !IsUnnamed(tx, id) {
		return false, nil
	}
	if err := tx.Delete(unnamedBucket, meta.Key(id)); err != nil {
		return false, err
	}
	return true, tx.Delete(nodesBucket, meta.Key(id))
}
