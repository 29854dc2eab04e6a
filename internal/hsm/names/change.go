package names

import (
	"cmp"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

// Change says which of a node's attributes to set. Zero values set nothing.
type Change struct {
	Accessed, Modified *time.Time     // need the right to write
	Mode               *fs.FileMode   // needs control, as do the next two
	Entries            []access.Entry // of two for one user, the later counts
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
		return Node{}, errno.Errorf(syscall.EINVAL, "an access list holds at most %d entries", access.MaxEntries)
	}
	// Everyone goes first, since an entry that shuts a user out is kept only beside it.
	everyoneFirst := func(a, b access.Entry) int { return cmp.Compare(min(a.User, 1), min(b.User, 1)) }
	for _, e := range slices.SortedStableFunc(slices.Values(c.Entries), everyoneFirst) {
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
