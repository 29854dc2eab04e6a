package predict

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/collio/collio/internal/base/page"
)

// RunPrediction is a whole run. Its own times are those of [Default].
type RunPrediction struct {
	Iterations int64 `json:"iterations"`
	Times
	// Totals is the run's time under each method, with one connect for each
	// backend. Under "best", each dataset has the method that suits it.
	Totals   map[Method]float64 `json:"total_s"`
	Datasets []*Prediction      `json:"datasets"`
}

const best Method = "best"

// Predict prices the run.
func (r *Run) Predict(ctx context.Context) (*RunPrediction, error) {
	all := &RunPrediction{Iterations: r.Iterations, Totals: map[Method]float64{}}
	cases, backends := make([]Case, len(r.Datasets)), make([]string, len(r.Datasets))
	for i := range r.Datasets { // first whatever is quick to refuse
		d := &r.Datasets[i]
		d.Name = cmp.Or(d.Name, fmt.Sprint("dataset ", i+1))
		var err error
		if cases[i], err = r.caseOf(d); err == nil {
			cases[i].Model, backends[i], err = Costs(ctx, r.Model, cmp.Or(d.File, r.File, "."))
		}
		if err != nil {
			return nil, fmt.Errorf("%.60q: %w", d.Name, err)
		}
	}
	for i := range cases {
		p, err := cases[i].Predict(ctx, backends[i])
		if err != nil {
			return nil, fmt.Errorf("%.60q: %w", r.Datasets[i].Name, err)
		}
		p.Name, all.Datasets = r.Datasets[i].Name, append(all.Datasets, p)
		all.Write, all.Read = all.Write+p.Write, all.Read+p.Read
		var paid float64
		if slices.Contains(backends[:i], backends[i]) {
			paid = p.Connect
		}
		for _, m := range p.Methods {
			all.Totals[m.Method] += m.Total - paid
		}
		all.Totals[best] += p.best().Total - paid
	}
	return all, nil
}

// Print writes each dataset's table, and the totals.
func (r *RunPrediction) Print(w io.Writer) error {
	var b strings.Builder
	var chosen []string
	for _, p := range r.Datasets {
		_ = p.Print(&b) // a Builder never fails
		b.WriteString("\n")
		chosen = append(chosen, fmt.Sprintf("%s: %s", page.Printable(p.Name), p.best().Method))
	}
	fmt.Fprintf(&b, "the whole run, %s\n", page.Count(r.Iterations, "iteration"))
	for _, m := range Methods {
		fmt.Fprintf(&b, "%-11s %s\n", m, Time(r.Totals[m]))
	}
	fmt.Fprintf(&b, "%-11s %s (%s)\n", best, Time(r.Totals[best]), strings.Join(chosen, ", "))
	_, err := io.WriteString(w, b.String())
	return err
}
