package predict

import (
	"context"
	"fmt"
	"strings"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
)

// Costs returns the model that has a name or, without one, that of the backend
// which holds file. It also returns what to call it.
func Costs(ctx context.Context, name, file string) (m *cost.Model, title string, err error) {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case cost.PublishedName:
		return cost.Published(), cost.PublishedName, nil
	case "":
	default:
		return nil, "", fmt.Errorf("there is no model %q (use %s, or name a file on a calibrated backend)", name, cost.PublishedName)
	}
	c, err := catalogue.Open(ctx, false)
	if err != nil {
		return nil, "", err
	}
	defer c.Close()
	b, err := c.BackendOf(ctx, file)
	return b.Model, b.Key, err
}
