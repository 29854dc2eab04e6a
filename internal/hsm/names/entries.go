package names

import (
	"io/fs"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

// Remove deletes a name of a file or a symbolic link. If it was a file's last, lost
// is the file's ID, and the file stays, unnamed, until [Release]. Otherwise lost is 0.
func Remove(tx *meta.Tx, who access.Caller, ref Ref) (lost uint64, err error) {
	p, err := occupied(tx, who, ref)
	if err != nil {
		return 0, err
	}
	if p.node.Kind == Directory {
		return 0, syscall.EISDIR
	}
	return p.unlink(tx)
}

// RemoveDir deletes an empty directory.
func RemoveDir(tx *meta.Tx, who access.Caller, ref Ref) error {
	p, err := occupied(tx, who, ref)
	if err != nil {
		return err
	}
	if p.node.Kind != Directory {
		return syscall.ENOTDIR
	}
	_, err = p.unlink(tx)
	return err
}

// Rename moves a name, as rename(2) does, but fails with EEXIST if the new name is
// taken and replace is not set. Lost is as for [Remove].
func Rename(tx *meta.Tx, who access.Caller, from, to Ref, replace bool) (lost uint64, err error) {
	source, err := occupied(tx, who, from)
	if err != nil {
		return 0, err
	}
	target, err := resolve(tx, who, to, false)
	if err != nil {
		return 0, err
	}
	if target.exists() && replace {
		err = target.removable(who)
	} else {
		err = target.vacant(who)
	}
	switch isDir := source.node.Kind == Directory; {
	case err != nil || target.node.ID == source.node.ID:
		return 0, err
	case !isDir && target.node.Kind == Directory:
		return 0, syscall.EISDIR
	case !isDir && target.slash, isDir && target.exists() && target.node.Kind != Directory:
		return 0, syscall.ENOTDIR
	case target.exists():
		if lost, err = target.unlink(tx); err != nil {
			return 0, err
		}
	}
	n, err := source.detach(tx)
	if err != nil {
		return 0, err
	}
	_, err = attach(tx, target.dir.ID, target.name, n)
	return lost, err
}

// occupied resolves a name that the caller is about to take away.
func occupied(tx *meta.Tx, who access.Caller, ref Ref) (place, error) {
	p, err := find(tx, who, ref, false)
	if err != nil {
		return p, err
	}
	return p, p.removable(who)
}

func (p place) removable(who access.Caller) error {
	if p.dir.ID == 0 {
		return hide(who, p.node, errno.Errorf(syscall.EINVAL, `the path must end in a name: not the root, "." or ".."`))
	}
	if err := who.Check(p.dir.Guard, access.Write); err != nil {
		return err
	}
	if p.dir.Mode&fs.ModeSticky != 0 && who.Rights(p.dir.Guard)&access.Control == 0 {
		return who.Check(p.node.Guard, access.Control)
	}
	return nil
}

// attach adds an entry for n, and stores n.
func attach(tx *meta.Tx, dir uint64, name string, n Node) (Node, error) {
	if n.Links >= MaxLinks {
		return Node{}, errno.Errorf(syscall.EPERM, "the file has %d names, which is the limit", MaxLinks)
	}
	if n.Kind == Directory {
		if err := raise(tx, dir, n); err != nil {
			return Node{}, err
		}
	}
	n.Links++
	n.Changed = time.Now()
	if err := tx.Put(entriesBucket, entryKey(dir, name), meta.Key(n.ID)); err != nil {
		return Node{}, err
	}
	if err := tx.Put(parentsBucket, parentKey(n.ID, dir, name), nil); err != nil {
		return Node{}, err
	}
	if err := touch(tx, dir, n.Changed); err != nil {
		return Node{}, err
	}
	return n, put(tx, n)
}

// raise climbs from dir to the root, to make room for the directory n below it.
// Knowing heights lets a rename keep to MaxDepth without walking what it moves.
func raise(tx *meta.Tx, dir uint64, n Node) error {
	for height := n.height + 1; ; height++ {
		switch {
		case dir == n.ID:
			return errno.Errorf(syscall.EINVAL, "a directory cannot move into itself")
		case height > MaxDepth:
			return errno.Errorf(syscall.ENAMETOOLONG, "directories nest at most %d deep", MaxDepth)
		}
		above, err := Get(tx, dir)
		if err == nil && above.height < height {
			above.height = height
			err = put(tx, above)
		}
		if err != nil || dir == Root {
			return err
		}
		dir, _ = Parent(tx, dir)
	}
}

// detach deletes the entry, and returns its node for the caller to store.
func (p place) detach(tx *meta.Tx) (Node, error) {
	n, err := Get(tx, p.node.ID)
	if err != nil {
		return Node{}, err
	}
	n.Links--
	n.Changed = time.Now()
	if err := tx.Delete(entriesBucket, entryKey(p.dir.ID, p.name)); err != nil {
		return Node{}, err
	}
	if err := tx.Delete(parentsBucket, parentKey(n.ID, p.dir.ID, p.name)); err != nil {
		return Node{}, err
	}
	return n, touch(tx, p.dir.ID, n.Changed)
}

func (p place) unlink(tx *meta.Tx) (lost uint64, err error) {
	for range tx.Scan(entriesBucket, meta.Key(p.node.ID), nil) {
		return 0, syscall.ENOTEMPTY
	}
	n, err := p.detach(tx)
	switch {
	case err != nil:
		return 0, err
	case n.Links > 0:
		return 0, put(tx, n)
	case n.Kind != File:
		return 0, tx.Delete(nodesBucket, meta.Key(n.ID))
	}
	if err := tx.Put(unnamedBucket, meta.Key(n.ID), nil); err != nil {
		return 0, err
	}
	return n.ID, put(tx, n)
}
