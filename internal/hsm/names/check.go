package names

import (
	"fmt"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/meta"
)

// Check returns the faults in the name space: entries, reference counts, owners and
// the way to the root. Its memory does not grow with the number of nodes.
func Check(tx *meta.Tx) (faults []error) {
	fault := func(format string, args ...any) { faults = append(faults, fmt.Errorf(format, args...)) }
	if root, err := Get(tx, Root); err != nil || root.Kind != Directory {
		fault("the root directory is missing")
	}
	for key, value := range tx.Scan(entriesBucket, nil, nil) {
		dir, name, id := meta.Uint64(key), string(key[min(8, len(key)):]), meta.Uint64(value)
		if d, err := Get(tx, dir); err != nil || d.Kind != Directory {
			fault("%q is in node %d, which is not a directory", name, dir)
		}
		if tx.Get(nodesBucket, meta.Key(id)) == nil {
			fault("%q in directory %d names node %d, which is missing", name, dir, id)
		} else if tx.Get(parentsBucket, parentKey(id, dir, name)) == nil {
			fault("node %d does not know of its name %q in directory %d", id, name, dir)
		}
	}
	for _, id := range Unnamed(tx) {
		if n, err := Get(tx, id); err != nil || n.Kind != File || n.Links > 0 {
			fault("node %d is listed as an unnamed file, and is not one", id)
		}
	}
	for n, err := range All(tx) {
		if err != nil {
			faults = append(faults, err)
			continue
		}
		links := 0
		for key := range tx.Scan(parentsBucket, meta.Key(n.ID), nil) {
			if links++; len(key) <= 16 || meta.Uint64(tx.Get(entriesBucket, key[8:])) != n.ID {
				fault("node %d has a name that its directory lacks", n.ID)
			}
		}
		switch {
		case links != n.Links || n.Kind == Directory && links > 1:
			fault("node %d has %d names, and a count of %d", n.ID, links, n.Links)
		case n.ID > tx.LastID(nodesBucket):
			fault("node %d has an ID that has not been given out", n.ID)
		case Path(tx, n.ID) == "" && !IsUnnamed(tx, n.ID):
			fault("node %d cannot be reached from the root", n.ID)
		}
		if _, err := access.UserByID(tx, n.Owner); err != nil {
			fault("the owner of node %d: %w", n.ID, err)
		}
	}
	return faults
}
