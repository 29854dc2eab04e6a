package calibrate

import (
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/base/page"
)

// Result is a calibration that has been kept.
type Result struct {
	catalogue.Backend
	Catalogue string `json:"catalogue"`
}

// Record calibrates a backend, and keeps its costs in the user's catalogue.
func Record(ctx context.Context, config Config) (*Result, error) {
	c, err := catalogue.Open(ctx, true) // a fault shows before the long wait
	if err != nil {
		return nil, err
	}
	defer c.Close()
	m, err := Run(ctx, config)
	if err != nil {
		return nil, err
	}
	r := &Result{catalogue.Backend{Key: catalogue.Key(config.Name), Calibrated: time.Now().UTC().Truncate(time.Second), Model: m}, c.Path()}
	return r, c.PutBackend(ctx, r.Backend)
}

// Print writes the main costs for people.
func (r *Result) Print(w io.Writer) error {
	m, spell := r.Model, func(seconds float64) string { return page.Time(seconds * 1e9) }
	var b strings.Builder
	fmt.Fprintf(&b, "%s\nconnect %s, open %s, create %s, close %s\n", page.Printable(r.Key), spell(m.Connect), spell(m.Open), spell(m.Create), spell(m.Close))
	fmt.Fprintf(&b, "close after writing 1 MiB %s, with a sync %s\n", spell(m.Publish.At(mib)), spell(max(m.Sync.At(mib), m.Publish.At(mib))))
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\tat once\tcall\tseek\t64 KiB\t1 MiB\tall together")
	rows := func(direction string, levels cost.Levels) {
		for _, l := range levels {
			fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%s/s\n", direction, l.Width, spell(l.Call), spell(l.Seek),
				spell(l.Request(1, 64*kib)), spell(l.Request(1, mib)), page.Bytes(float64(l.Width)*mib/max(l.Request(1, mib), 1e-12)))
		}
	}
	rows("read", m.Read)
	rows("write", m.Write)
	rows("upload", m.Upload)
	table.Flush()
	fmt.Fprintf(&b, "one more extent costs as much as %s in a read, and %s in a write\n", page.Bytes(m.ReadGap()), page.Bytes(m.WriteGap()))
	fmt.Fprintf(&b, "the times are uncertain by about %.0f%%\n", 100*m.Uncertainty)
	fmt.Fprintf(&b, "kept in %s\n", page.Printable(r.Catalogue))
	_, err := io.WriteString(w, b.String())
	return err
}
