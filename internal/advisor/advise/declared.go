package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/advisor/rules"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/storage"
)

// Request asks for advice on a declared use of a file. What it leaves out of an
// array's description is taken from the catalogue.
type Request struct {
	predict.Description
	File          string // may have wildcards; "" for no file in particular
	Model         string // a published model, in place of the backend's
	Ranks         cost.Ranks
	Writes, Reads int64
	// Record keeps the dataset and the advice in the catalogue, where Open finds them.
	Record bool
}

// Declared answers a request.
func Declared(ctx context.Context, r Request) (*Advice, error) {
	var name string
	if r.File != "" {
		name = storage.Canonical(r.File)
		if err := r.complete(ctx, name); err != nil {
			return nil, err
		}
	}
	array, err := r.Array()
	if err != nil {
		return nil, err
	}
	model, _, missing := predict.Costs(ctx, r.Model, cmp.Or(r.File, "."))
	if missing != nil && (array.Access == nil || !errors.Is(missing, catalogue.ErrUnknown)) {
		return nil, missing
	}
	known := rules.Case{Model: model, Access: array.Access, Storage: array.Storage, Ranks: r.Ranks, Read: r.Reads > 0, Write: r.Writes > 0}
	if r.Pattern+r.Shape+r.Size == "" && array.Access != nil {
		if array.Storage != nil && len(array.Storage) != len(array.Access) {
			return nil, fmt.Errorf("access pattern %v and storage pattern %v differ in their number of axes", array.Access, array.Storage)
		}
		return byRule(&known, r.File, "give --shape"), predict.CheckRanks(r.Ranks)
	}

	w, err := r.Workload(r.Ranks)
	if err != nil {
		return nil, err
	}
	known.Access, known.Storage = w.Access, w.Storage
	a := byRule(&known, r.File, "run collio calibrate "+cmp.Or(r.File, "."))
	if model != nil {
		c := predict.Case{Workload: w, Model: model, Writes: r.Writes, Reads: r.Reads}
		if a, err = For(ctx, c); err != nil {
			return nil, err
		}
		if a.File = r.File; known.Verdict() != "" {
			a.note("%s", known.Verdict())
		}
		if err := a.alternatives(ctx, c); err != nil {
			return nil, err
		}
	}
	if name == "" || !r.Record || r.Model != "" {
		return a, nil
	}
	return a, r.record(ctx, name, array, w, a)
}

// complete fills in what the catalogue knows of the dataset.
func (r *Request) complete(ctx context.Context, name string) error {
	if r.Pattern+r.Size != "" {
		return nil
	}
	c, err := catalogue.Open(ctx, false)
	if err != nil {
		return err
	}
	defer c.Close()
	d, err := c.Dataset(ctx, name)
	if errors.Is(err, catalogue.ErrUnknown) {
		return nil
	}
	if shape, _ := spread.ParseShape(r.Shape); err == nil && (r.Shape == "" || slices.Equal(shape, d.Shape)) {
		r.Shape, r.Element = spread.FormatShape(d.Shape), cmp.Or(r.Element, int64(d.Element))
		r.Storage, r.Access = cmp.Or(r.Storage, d.Storage.String()), cmp.Or(r.Access, d.Access.String())
	}
	return err
}

// byRule is the advice where too little is known for a rehearsal.
func byRule(c *rules.Case, file, remedy string) *Advice {
	a := &Advice{File: file, Subject: fmt.Sprintf("%v on %s", c.Access, page.Count(c.Ranks.Count, "rank")), Hints: []Hint{}}
	a.note("%s", c.Verdict())
	a.note("For the expected gain, and hints that are tuned to this array, %s.", remedy)
	pairs := c.Hints()
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		a.Hints = append(a.Hints, Hint{key, pairs[key], reason(c.Model, key, pairs[key])})
	}
	return a
}

func (r *Request) record(ctx context.Context, name string, array predict.Array, w *predict.Workload, a *Advice) error {
	c, err := catalogue.Open(ctx, true)
	if err != nil {
		return err
	}
	defer c.Close()
	if array.Shape != nil {
		err = c.PutDataset(ctx, catalogue.Dataset{Name: name, Shape: array.Shape, Element: array.Element, Storage: w.Storage, Access: w.Access})
	}
	use := catalogue.Use{Name: name, Access: w.Access.String(), Ranks: r.Ranks.Count, Processes: r.Ranks.Hosts > 0}
	for i, files := range []int64{r.Reads, r.Writes} {
		// Advice by rule is not kept: Open makes it afresh, from whatever is known by then.
		if use.Writing = i == 1; files > 0 && a.After != nil && err == nil {
			err = c.PutAdvice(ctx, use, a.Pairs())
		}
	}
	if err != nil {
		return err
	}
	return a.recall(ctx, c, name, r.Ranks.Count)
}

// recall notes how the file's past runs on as many ranks went.
func (a *Advice) recall(ctx context.Context, c *catalogue.Catalogue, name string, ranks int) error {
	runs, err := c.Runs(ctx, name)
	runs = slices.DeleteFunc(runs, func(r catalogue.Run) bool { return r.Ranks != ranks || r.Seconds <= 0 })
	if len(runs) == 0 {
		return err
	}
	rate := func(r catalogue.Run) float64 { return (float64(r.Read) + float64(r.Written)) / r.Seconds }
	for _, writing := range []bool{true, false} {
		alike := slices.DeleteFunc(slices.Clone(runs), func(r catalogue.Run) bool { return r.Written > 0 != writing })
		if len(alike) > 0 {
			fastest := slices.MaxFunc(alike, func(a, b catalogue.Run) int { return cmp.Compare(rate(a), rate(b)) })
			a.note("The fastest of %s went at %s/s, with cb_nodes %s and cb_buffer_size %s.",
				page.Count(len(alike), map[bool]string{true: "past write", false: "past read"}[writing]),
				page.Bytes(rate(fastest)), fastest.Hints["cb_nodes"], fastest.Hints["cb_buffer_size"])
		}
	}
	return nil
}
