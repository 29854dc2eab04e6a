package predict

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/collio/collio/internal/advisor/rehearsal"
	"github.com/collio/collio/internal/base/page"
)

// Times is a prediction under one method. Connecting is not in it.
type Times struct {
	Write float64 `json:"write_s"`
	Read  float64 `json:"read_s"`
}

// Counts is what storage is asked for.
type Counts struct {
	Opens    int64 `json:"opens"`
	Requests int64 `json:"requests"`
	Extents  int64 `json:"extents"`
	Bytes    int64 `json:"bytes"`
}

// Priced is one method's row.
type Priced struct {
	Method Method `json:"method"`
	Times
	// Total is the writes, the reads and one connect.
	Total  float64 `json:"total_s"`
	Writes Counts  `json:"write"`
	Reads  Counts  `json:"read"`
}

// Prediction is a case under every method. Its own times are those of [Default].
type Prediction struct {
	Name    string `json:"name,omitempty"` // of a run's dataset
	Pattern string `json:"pattern"`
	Ranks   int    `json:"ranks"`
	Bytes   int64  `json:"bytes"` // in each file
	Writes  int64  `json:"files_written"`
	Reads   int64  `json:"files_read"`
	Backend string `json:"backend"`
	Times
	Connect float64  `json:"connect_s"`
	Methods []Priced `json:"methods"`
}

// Predict prices the case under every method.
func (c *Case) Predict(ctx context.Context, backend string) (*Prediction, error) {
	p := &Prediction{Pattern: c.Name, Ranks: c.Ranks.Count, Bytes: c.Bytes(), Writes: c.Writes, Reads: c.Reads, Backend: backend, Connect: c.Model.Connect}
	for _, method := range Methods {
		price, err := c.Price(ctx, method)
		if err != nil {
			return nil, err
		}
		p.Methods = append(p.Methods, Priced{
			method, Times{price.Write.Seconds, price.Read.Seconds}, p.Connect + price.Seconds(), countsOf(price.Write), countsOf(price.Read),
		})
	}
	p.Times = p.Methods[0].Times
	return p, nil
}

func countsOf(o rehearsal.Outcome) Counts {
	whole := func(v float64) int64 { return int64(min(v+0.5, 1<<62)) }
	return Counts{whole(o.Opens), whole(o.Requests), whole(o.Extents), whole(o.Bytes)}
}

func (p *Prediction) best() Priced {
	return slices.MinFunc(p.Methods, func(a, b Priced) int { return cmp.Compare(a.Total, b.Total) })
}

// Time writes a number of seconds.
func Time(seconds float64) string {
	if seconds >= 1 && seconds < 1000 {
		return fmt.Sprintf("%.2f s", seconds)
	}
	return page.Time(seconds * 1e9)
}

// Print writes p as a table.
func (p *Prediction) Print(w io.Writer) error {
	var b strings.Builder
	if p.Name != "" {
		fmt.Fprintf(&b, "%s: ", page.Printable(p.Name))
	}
	fmt.Fprintf(&b, "%s on %s, %s, %s written and %d read, at %s\n",
		p.Pattern, page.Count(p.Ranks, "rank"), page.Bytes(p.Bytes), page.Count(p.Writes, "file"), p.Reads, page.Printable(p.Backend))
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "method\twrite\trequests\textents\tread\trequests\textents\twith connect")
	count := func(n int64) string { return page.Number(float64(n)) }
	for _, m := range p.Methods {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", m.Method, Time(m.Write), count(m.Writes.Requests), count(m.Writes.Extents),
			Time(m.Read), count(m.Reads.Requests), count(m.Reads.Extents), Time(m.Total))
	}
	table.Flush()
	_, err := io.WriteString(w, b.String())
	return err
}
