// Package advise turns a declared access pattern, or a trace, into hints. It
// tries hints in rehearsals, keeps those that are predicted to gain, and says why.
package advise

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/base/page"
)

// Hint is one piece of advice.
type Hint struct {
	Key    string `json:"key"`
	Value  string `json:"value"`
	Reason string `json:"reason"`
}

// Advice is the hints for one use of a file.
type Advice struct {
	File    string `json:"file,omitempty"`
	Subject string `json:"subject"`
	Hints   []Hint `json:"hints"`
	// Before and After are the predicted times without the hints and with them,
	// and Gain is their ratio. They are missing if nothing could be predicted.
	Before *predict.Times `json:"before,omitempty"`
	After  *predict.Times `json:"after,omitempty"`
	Gain   float64        `json:"gain,omitempty"`
	// Notes hold what a hint cannot do, such as a change to the program or to the file's format.
	Notes []string `json:"notes"`
}

// Pairs returns the hints by key.
func (a *Advice) Pairs() map[string]string {
	pairs := map[string]string{}
	for _, h := range a.Hints {
		pairs[h.Key] = h.Value
	}
	return pairs
}

func (a *Advice) note(format string, arguments ...any) {
	a.Notes = append(a.Notes, fmt.Sprintf(format, arguments...))
}

// For returns the advice for a case. The gain is against the case's own hints.
func For(ctx context.Context, c predict.Case) (*Advice, error) {
	s := &searcher{Case: c, priced: map[string]predict.Cost{}}
	before, err := s.price(ctx, c.Hints)
	if err != nil {
		return nil, err
	}
	found, err := s.search(ctx)
	if err != nil {
		return nil, err
	}
	after, err := s.price(ctx, found)
	if err != nil {
		return nil, err
	}
	a := &Advice{
		Subject: fmt.Sprintf("%s on %s, %s", c.Name, page.Count(c.Ranks.Count, "rank"), page.Bytes(c.Bytes())),
		Hints:   []Hint{}, Notes: []string{},
		Before: &predict.Times{Write: before.Write.Seconds, Read: before.Read.Seconds},
		After:  &predict.Times{Write: after.Write.Seconds, Read: after.Read.Seconds},
		Gain:   before.Seconds() / max(after.Seconds(), 1e-12),
	}
	for _, key := range slices.Sorted(maps.Keys(found)) {
		lacking, err := s.price(ctx, without(found, key))
		if err != nil {
			return nil, err
		}
		why := fmt.Sprintf("%s Without it: %s in %s, not %s in %s.", reason(c.Model, key, found[key]),
			predict.Time(lacking.Seconds()), requests(lacking), predict.Time(after.Seconds()), requests(after))
		a.Hints = append(a.Hints, Hint{key, found[key], why})
	}
	return a, nil
}

// Print writes the advice in the form of a hints file.
func (a *Advice) Print(w io.Writer) error {
	var b strings.Builder
	comment := func(text string) { b.WriteString("# " + page.Printable(text) + "\n") }
	if comment(strings.TrimPrefix(a.File+": "+a.Subject, ": ")); a.Before != nil {
		change := func(verb string, before, after float64) {
			if before > 0 {
				comment(fmt.Sprintf("%s: %s, and %s with these hints", verb, predict.Time(before), predict.Time(after)))
			}
		}
		change("predicted write", a.Before.Write, a.After.Write)
		change("predicted read", a.Before.Read, a.After.Read)
		comment(fmt.Sprintf("expected gain: %.2f times", a.Gain))
	}
	for _, note := range a.Notes {
		comment(note)
	}
	if len(a.Hints) == 0 {
		comment("No hint is needed: Collio's defaults suit this.")
	}
	for _, h := range a.Hints {
		b.WriteString("\n")
		comment(h.Reason)
		fmt.Fprintf(&b, "%s %s\n", h.Key, h.Value)
	}
	_, err := io.WriteString(w, b.String())
	return err
}
