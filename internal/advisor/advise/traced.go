package advise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/storage"
)

// Limits on what is taken from one trace.
const (
	maxOpenings = 1 << 16
	maxAdvised  = 8 // uses of files, those that took longest
)

// TraceRequest asks for advice on the files of a recorded run.
type TraceRequest struct {
	Trace string
	Match string // only files with this in their names
	File  string // if set, the advice is for this file in place of the traced ones
	Model string
	Hosts int // 0: as in the trace, with goroutines if it has one host
	// Record keeps the runs and the advice in the catalogue.
	Record bool
}

// opening is the totals of one opening of a file.
type opening struct {
	trace.Tally
	name  string
	ranks int
	began int64
	times map[int64]int64 // by rank
	hosts map[string]bool
	hints map[string]string
}

func (o *opening) seconds() float64 {
	return float64(slices.Max(slices.Collect(maps.Values(o.times)))) / 1e9
}

func (o *opening) bytes(direction int) int64 {
	_, bytes := o.Flows[direction].Asked.Total()
	return bytes
}

// Traced answers a request.
func Traced(ctx context.Context, r TraceRequest) ([]*Advice, error) {
	openings, err := r.read(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.Trace, err)
	}
	var c *catalogue.Catalogue
	if r.Record && r.Model == "" {
		if c, err = catalogue.Open(ctx, true); err != nil {
			return nil, err
		}
		defer c.Close()
		if err := c.AddRuns(ctx, runsOf(openings)); err != nil {
			return nil, err
		}
	}
	var all []*Advice
	advised := map[catalogue.Use]bool{}
	for _, o := range openings {
		use := catalogue.Use{Name: o.name, Ranks: o.ranks, Writing: o.bytes(trace.Write) > 0}
		if r.File != "" {
			use.Name = storage.Canonical(r.File)
		}
		ranks := cost.Ranks{Count: o.ranks, Hosts: min(r.Hosts, o.ranks)}
		if ranks.Hosts == 0 && len(o.hosts) > 1 {
			ranks.Hosts = min(len(o.hosts), o.ranks)
		}
		if use.Processes = ranks.Hosts > 0; advised[use] || len(all) == maxAdvised {
			continue
		}
		advised[use] = true
		a, err := r.advise(ctx, o, use, ranks)
		if err == nil && c != nil {
			err = cmp.Or(c.PutAdvice(ctx, use, a.Pairs()), a.recall(ctx, c, o.name, o.ranks))
		}
		if err != nil {
			return nil, err
		}
		all = append(all, a)
	}
	return all, nil
}

// read returns the openings that moved data, the longest first.
func (r *TraceRequest) read(ctx context.Context) ([]*opening, error) {
	f, err := os.Open(r.Trace)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer f.Close()
	byKey := map[trace.Key]*opening{}
	err = trace.Scan(f, func(record *trace.Record) error {
		o := byKey[record.Key]
		switch {
		case o != nil:
		case !strings.Contains(record.Name, r.Match):
			return ctx.Err()
		case len(byKey) == maxOpenings:
			return fmt.Errorf("files are opened more than %d times (choose some with --match)", maxOpenings)
		default:
			o = &opening{
				name: storage.Canonical(record.Name), ranks: int(record.Ranks), began: record.Opened,
				times: map[int64]int64{}, hosts: map[string]bool{},
			}
			byKey[record.Key] = o
		}
		o.Add(&record.Tally)
		for _, spent := range record.Time {
			o.times[record.Rank] = trace.Sum(o.times[record.Rank], spent)
		}
		if o.began, o.hosts[record.Host] = min(o.began, record.Opened), true; len(record.Hints) > 0 {
			o.hints = maps.Clone(record.Hints)
		}
		return ctx.Err()
	})
	openings := slices.DeleteFunc(slices.Collect(maps.Values(byKey)), func(o *opening) bool { return o.bytes(trace.Read)+o.bytes(trace.Write) == 0 })
	if err == nil && len(openings) == 0 {
		err = errors.New("no file in it that matches was read or written")
	}
	seconds := map[*opening]float64{}
	for _, o := range openings {
		seconds[o] = o.seconds()
	}
	slices.SortFunc(openings, func(a, b *opening) int {
		return cmp.Or(cmp.Compare(seconds[b], seconds[a]), cmp.Compare(a.began, b.began))
	})
	return openings, err
}

func runsOf(openings []*opening) (runs []catalogue.Run) {
	for _, o := range openings {
		runs = append(runs, catalogue.Run{
			Name: o.name, Began: time.Unix(0, o.began), Ranks: o.ranks,
			Read: o.bytes(trace.Read), Written: o.bytes(trace.Write), Seconds: o.seconds(), Hints: o.hints,
		})
	}
	return runs
}

func (r *TraceRequest) advise(ctx context.Context, o *opening, use catalogue.Use, ranks cost.Ranks) (*Advice, error) {
	c, verb, direction := predict.Case{Reads: 1}, "reading", trace.Read
	if use.Writing {
		c, verb, direction = predict.Case{Writes: 1, Sync: o.Time[trace.Sync] > 0}, "writing", trace.Write
	}
	var err error
	if c.Model, _, err = predict.Costs(ctx, r.Model, use.Name); err != nil {
		return nil, err
	}
	if c.Workload, err = o.workload(direction, ranks); err != nil {
		return nil, fmt.Errorf("%.200q: %w", o.name, err)
	}
	c.Hints = o.tuning()
	a, err := For(ctx, c)
	if err != nil {
		return nil, err
	}
	a.File, a.Subject = use.Name, verb+" "+a.Subject
	a.note("In the trace this took %s. The gain is against the hints that were in force then.", predict.Time(o.seconds()))
	return a, a.alternatives(ctx, c)
}

// workload returns a regular pattern with the opening's totals, which are all
// that a trace keeps.
func (o *opening) workload(direction int, r cost.Ranks) (*predict.Workload, error) {
	if err := predict.CheckRanks(r); err != nil {
		return nil, err
	}
	flow, ranks := &o.Flows[direction], int64(r.Count)
	runs, bytes := flow.Asked.Total()
	s := predict.Strided{Calls: max((flow.Collective+flow.Independent)/ranks, 1), Density: 1}
	s.Runs = max(runs/ranks/s.Calls, 1)
	s.Run = max(bytes/ranks/s.Calls/s.Runs, 1)
	s.Interleaved = s.Runs > 1
	if call := o.Largest; call.Bytes > 0 && !call.Whole.Empty() {
		s.Density = min(float64(call.Bytes)/float64(call.Whole.Len()), 1)
		// Ranks that went alone and apart have a stretch each.
		s.Interleaved = s.Interleaved && (call.Route != trace.Alone || call.Own.Len() > call.Whole.Len()/ranks*3/2)
	}
	w, err := s.Workload(r)
	if err == nil {
		w.Independent = flow.Independent > flow.Collective
	}
	return w, err
}

// tuning returns those of the hints in force that advice would replace.
func (o *opening) tuning() map[string]string {
	given := map[string]string{}
	for _, key := range []string{
		"cb_nodes", "cb_buffer_size", "romio_cb_read", "romio_cb_write", "romio_ds_read", "romio_ds_write",
		"ind_rd_buffer_size", "ind_wr_buffer_size", "collio_read_gap", "collio_write_gap", "collio_memory_limit",
	} {
		if value, ok := o.hints[key]; ok {
			given[key] = value
		}
	}
	if o.Routes[trace.Errand] > 0 { // then the number was the planner's, and giving it would rule errands out
		delete(given, "cb_nodes")
	}
	return given
}
