package advisor

import (
	"context"
	"errors"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/rules"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

func init() { hints.RegisterAdvisor((&desk{lookUp: lookUp, patience: patience}).answer) }

// lookUp reads the catalogue, and may take any time.
func lookUp(ctx context.Context, q hints.Question) (map[string]string, error) {
	known := rules.Case{Ranks: cost.Ranks{Count: q.Ranks}, Read: q.Read, Write: q.Write}
	if q.Processes {
		known.Ranks.Hosts = max(q.Hosts, 1)
	}
	c, err := catalogue.Open(ctx, false)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if q.Pattern != "" {
		if known.Access, err = spread.Parse(q.Pattern); err != nil {
			return nil, err
		}
	}
	name := storage.Canonical(q.Name)
	advice, err := c.Advice(ctx, catalogue.Use{Name: name, Access: known.Access.String(), Ranks: q.Ranks, Processes: q.Processes, Writing: q.Write})
	if !errors.Is(err, catalogue.ErrUnknown) {
		return advice, err
	}

	dataset, err := c.Dataset(ctx, name)
	if err != nil && !errors.Is(err, catalogue.ErrUnknown) {
		return nil, err
	}
	if known.Storage = dataset.Storage; known.Access == nil {
		known.Access = dataset.Access
	}
	backend, err := c.BackendOf(ctx, name)
	if err != nil && (known.Access == nil || !errors.Is(err, catalogue.ErrUnknown)) {
		return nil, err
	}
	known.Model = backend.Model
	return known.Hints(), nil
}
