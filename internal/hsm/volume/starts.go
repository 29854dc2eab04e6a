package volume

import "github.com/collio/collio/internal/hsm/meta"

// Foreseen reports whether a container was begun in a start that the metadata knows
// of. If not, the metadata is an old copy.
func Foreseen(tx *meta.Tx, container uint64) bool { return container>>32 <= tx.LastID(startSequence) }

// SkipStarts keeps old metadata from giving out again the addresses of n starts that it has missed.
func SkipStarts(tx *meta.Tx, n uint64) error {
	_, err := tx.NextIDs(startSequence, n)
	return err
}
