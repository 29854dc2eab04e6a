package hierarchy

import (
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/meta"
)

// Remember stores where the library and the tiers are, as a start does, so that
// rebuilt metadata can be checked before its first.
func Remember(tx *meta.Tx, c *config.Archive) error {
	_, err := changeSite(tx, func(s *Site) { *s = s.With(c) })
	return err
}
