package names

import (
	"io/fs"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/meta"
)

// Change says which of a node's attributes to set. Zero values set nothing.
type Change struct {
	Accessed, Modified *time.Time     // need the right to write
	Mode               *fs.FileMode   // needs control, as do the next two
	Entries            []access.Entry // applied to the list in turn
	RevokeCapabilities bool
	// Owner needs an administrator, since the owner is charged for the file. A new
	// owner ends the capabilities.
	Owner uint64
}

// Set changes a node's attributes.
func Set(tx *meta.Tx, who access.Caller, ref Ref, follow bool, c Change) (Node, error) {
	p, err := find(tx, who, ref, follow)
	if err != nil {
		return Node{}, err
	}
	n, need := p.node, access.Write
	if c.Mode != nil || len(c.Entries) > 0 || c.RevokeCapabilities || c.Owner != 0 {
		need = access.Control
	}
	if err := who.Check(n.Guard, need); err != nil {
		return Node{}, err
	}
	if c.Owner != 0 && c.Owner != n.Owner {
		if err := who.CheckAdmin(); err != nil {
			return Node{}, err
		}
		n.Owner, c.RevokeCapabilities = c.Owner, true
	}
	if len(c.Entries) > 2*access.MaxEntries {
		return Node{}, access.Errorf(syscall.EINVAL, "an access list holds at most %d entries", access.MaxEntries)
	}
	for _, e := range c.Entries {
		if n.List, err = n.List.With(e.User, e.Rights); err != nil {
			return Node{}, err
		}
	}
	if c.Accessed != nil {
		n.Accessed = *c.Accessed
	}
	if c.Modified != nil {
		n.Modified, n.stamped = *c.Modified, time.Now()
	}
	if c.Mode != nil {
		n.Mode = *c.Mode & modeBits
	}
	if c.RevokeCapabilities {
		n.Generation++
	}
	n.Changed = time.Now()
	return n, put(tx, n)
}
