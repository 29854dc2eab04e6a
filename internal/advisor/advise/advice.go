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

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hints"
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

func requests(c predict.Cost) string {
	return page.Count(int64(min(c.Write.Requests+c.Read.Requests+0.5, 1<<62)), "request")
}

// alternatives notes the methods that hints alone do not give, if they would gain much.
func (a *Advice) alternatives(ctx context.Context, c predict.Case) error {
	const much = 1.25
	c.Hints = nil
	advised := a.After.Write + a.After.Read
	for _, other := range []struct {
		method  predict.Method
		applies bool
		how     string
	}{
		{predict.Naive, !c.Independent && c.Ranks.Count > 1, ""},
		{predict.Collective, c.Independent && c.Ranks.Count > 1, "Collective calls, such as MPI_File_write_all,"},
		{predict.Subfile, len(c.Storage) > 1 && !c.Storage.Chunked(), "Keeping the array in chunks (hint collio_subfile_shape, when it is created)"},
		{predict.Superfile, max(c.Writes, c.Reads) > 1, "Keeping the files in one archive (collio pack, hint collio_superfile)"},
	} {
		if !other.applies {
			continue
		}
		price, err := c.Price(ctx, other.method)
		switch gain := price.Seconds() / advised; {
		case err != nil:
			return err
		case other.method == predict.Naive && gain > much:
			a.note("Make collective calls: independent ones, run by run, would take %s, %s times as long.", predict.Time(price.Seconds()), page.Number(gain))
		case other.method != predict.Naive && gain < 1/much:
			a.note("%s would take %s, a further gain of %s times.", other.how, predict.Time(price.Seconds()), page.Number(1/gain))
		}
	}
	return nil
}

// reason says what about the backend speaks for a hint. m may be nil.
func reason(m *cost.Model, key, value string) string {
	size, _ := hints.ParseSize(value) // 0 for a word
	rate := func(width int, size int64) string {
		return page.Bytes(float64(width)*float64(size)/max(m.Read.Request(width, 1, float64(size)), 1e-12)) + "/s"
	}
	switch key {
	case "cb_buffer_size", "ind_rd_buffer_size", "ind_wr_buffer_size":
		return fmt.Sprintf("The smallest read takes %s, and reads of %s go at %s.", predict.Time(m.Read.Request(1, 1, 1)), page.Bytes(size), rate(1, size))
	case "cb_nodes":
		const typical = 1 << 20
		return fmt.Sprintf("Reads of 1 MiB go at %s one by one, and at %s with %d at once.", rate(1, typical), rate(int(size), typical), size)
	case "collio_memory_limit":
		return "The default limit has room for too few stages at once."
	case "collio_read_gap":
		return fmt.Sprintf("One more extent costs as much as reading %s.", page.Bytes(size))
	case "collio_write_gap":
		return fmt.Sprintf("One more extent costs as much as reading and rewriting %s.", page.Bytes(size))
	case "romio_ds_write":
		return "Lists of extents cost less here than rewriting the holes under a lock."
	}
	if value == "disable" {
		return "The ranks do better to read their own data."
	}
	return "Aggregators turn the ranks' pieces into a few large requests."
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
