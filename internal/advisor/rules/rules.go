// Package rules gives the advice that needs no rehearsal: what follows from an
// access pattern and a backend's costs alone. It is quick enough for every open.
package rules

import (
	"fmt"
	"maps"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/spread"
)

// Case is what is known of an opening. Any part but Ranks may be missing.
type Case struct {
	Model           *cost.Model
	Access, Storage spread.Pattern
	Ranks           cost.Ranks
	Read, Write     bool
}

// Stored returns the storage pattern, which is by rows unless one is known.
func (c *Case) Stored() spread.Pattern {
	if len(c.Storage) != len(c.Access) && len(c.Access) > 0 {
		return spread.RowMajor(len(c.Access))
	}
	return c.Storage
}

// Scattered reports whether each rank's share is known to lie in many pieces.
func (c *Case) Scattered() bool { return c.Ranks.Count > 1 && !c.Access.Conforms(c.Stored()) }

// Verdict says in words how the access pattern fits the storage pattern, if one is declared.
func (c *Case) Verdict() string {
	switch {
	case len(c.Access) == 0:
		return ""
	case c.Scattered():
		return fmt.Sprintf("%v does not conform to data stored %v: the ranks' pieces interleave in the file.", c.Access, c.Stored())
	}
	return fmt.Sprintf("%v on these ranks conforms to data stored %v: no rank needs another's help.", c.Access, c.Stored())
}

// Hints returns the advice.
func (c *Case) Hints() map[string]string {
	advice := map[string]string{}
	if c.Model != nil {
		maps.Copy(advice, c.Model.Hints(c.Ranks, c.Write, c.Scattered()))
	}
	if c.Scattered() && c.Write {
		advice["romio_cb_write"] = "enable"
	}
	// From a cache, ranks may do better alone, which the planner sees from the view.
	if c.Scattered() && c.Read && (c.Model == nil || !c.Model.Traits.Cached) {
		advice["romio_cb_read"] = "enable"
	}
	return advice
}
