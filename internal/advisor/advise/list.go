package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/storage"
)

// Listing is what the catalogue holds.
type Listing struct {
	Path     string              `json:"catalogue"`
	Backends []catalogue.Backend `json:"backends"`
	Datasets []catalogue.Dataset `json:"datasets"`
	Runs     []catalogue.Run     `json:"runs"`
}

// List reads the user's catalogue.
func List(ctx context.Context) (*Listing, error) {
	c, err := catalogue.Open(ctx, false)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	backends, errBackends := c.Backends(ctx)
	datasets, errDatasets := c.Datasets(ctx)
	runs, errRuns := c.Runs(ctx, "*")
	return &Listing{
		c.Path(), append([]catalogue.Backend{}, backends...), append([]catalogue.Dataset{}, datasets...), append([]catalogue.Run{}, runs...),
	}, cmp.Or(errBackends, errDatasets, errRuns)
}

// Print writes one line for each entry.
func (l *Listing) Print(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintln(&b, "catalogue", page.Printable(l.Path))
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, x := range l.Backends {
		fmt.Fprintf(table, "backend\t%s\tcalibrated %s\n", page.Printable(x.Key), x.Calibrated.Format(time.RFC3339))
	}
	for _, x := range l.Datasets {
		fmt.Fprintf(table, "dataset\t%s\t%s of %s, stored %v, used %v\n",
			page.Printable(x.Name), spread.FormatShape(x.Shape), page.Count(x.Element, "byte"), x.Storage, x.Access)
	}
	for _, x := range l.Runs {
		fmt.Fprintf(table, "run\t%s\t%s: %s wrote %s and read %s in %s\n", page.Printable(x.Name), x.Began.Format(time.RFC3339),
			page.Count(x.Ranks, "rank"), page.Bytes(x.Written), page.Bytes(x.Read), predict.Time(x.Seconds))
	}
	table.Flush()
	_, err := io.WriteString(w, b.String())
	return err
}

// Forget removes a dataset or a backend from the user's catalogue.
func Forget(ctx context.Context, name string) error {
	c, err := catalogue.Open(ctx, true)
	if err != nil {
		return err
	}
	defer c.Close()
	// A backend's key is not always a name, and must not be respelled.
	if err := c.Forget(ctx, name); !errors.Is(err, catalogue.ErrUnknown) {
		return err
	}
	return c.Forget(ctx, storage.Canonical(name))
}
