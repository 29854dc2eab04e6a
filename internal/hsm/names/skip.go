package names

import "github.com/collio/collio/internal/hsm/meta"

// SkipIDs keeps old metadata from giving out again the IDs of n nodes that it has
// missed, which capabilities and NFS handles may still name.
func SkipIDs(tx *meta.Tx, n uint64) error {
	_, err := tx.NextIDs(nodesBucket, n)
	return err
}
