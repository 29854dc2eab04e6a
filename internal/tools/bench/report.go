package bench

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/hints"
)

// Result is one pattern's measurement. Its JSON has every key that workloads.c prints.
type Result struct {
	Pattern string `json:"pattern"`
	Ranks   int    `json:"ranks"`
	Bytes   int64  `json:"bytes"`
	// Medians, in seconds.
	Write float64 `json:"write_s"`
	Read  float64 `json:"read_s"`
	// PeakKiB is the peak resident memory of the largest process, and BuffersKiB
	// the part that is the benchmark's own: two copies of its ranks' data, and
	// the arrays from which it builds types. The rest is Collio and the runtime.
	PeakKiB    int64 `json:"peak_rss_kib"`
	BuffersKiB int64 `json:"buffers_kib"`

	Element int  `json:"element"`
	Reps    int  `json:"reps"`
	Sync    bool `json:"sync"`

	Modelled *Modelled `json:"modelled,omitempty"`
}

// Printer writes what a run has to say. Only rank 0 uses it.
type Printer struct {
	Results, Notes io.Writer
	JSON           bool
	// Collect, if set, gets the results instead.
	Collect func(Result)

	started bool
}

func (p *Printer) result(r Result) error {
	if p.Collect != nil {
		p.Collect(r)
		return nil
	}
	if p.JSON {
		return json.NewEncoder(p.Results).Encode(r)
	}
	// Widths are fixed, so that each row can appear as soon as it is measured.
	const row = "%-9s %6v %9s %10s %9s %10s %9s %9s%s\n"
	var text, label string
	if r.Modelled != nil {
		label = "  modelled"
	}
	if !p.started {
		p.started = true
		text = fmt.Sprintf(row, "pattern", "ranks", "size", "write ms", "MiB/s", "read ms", "MiB/s", "peak RSS", "")
		if r.Modelled != nil {
			text = fmt.Sprintf("modelled times, not measurements of storage: %s\n%s", r.Modelled.Model, text)
		}
	}
	milliseconds := func(seconds float64) string { return fmt.Sprintf("%.2f", seconds*1e3) }
	rate := func(seconds float64) string { return fmt.Sprintf("%.1f", float64(r.Bytes)/(1<<20)/seconds) }
	text += fmt.Sprintf(row, r.Pattern, r.Ranks, humanize.IBytes(uint64(r.Bytes)),
		milliseconds(r.Write), rate(r.Write), milliseconds(r.Read), rate(r.Read), humanize.IBytes(uint64(r.PeakKiB)<<10), label)
	_, err := io.WriteString(p.Results, text)
	return err
}

func (p *Printer) unused(list []hints.Unused) {
	for _, u := range list {
		fmt.Fprintf(p.Notes, "unused hint %s\n", u)
	}
}

func (p *Printer) kept(name string) { fmt.Fprintf(p.Notes, "kept %s\n", name) }
