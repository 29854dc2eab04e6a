package predict

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"strconv"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/rehearsal"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

// Method is a way to do a workload's I/O.
type Method string

// The methods.
const (
	// Default is the program's own calls, with only the hints that were given.
	Default Method = "default"
	// Naive has each rank ask for its own runs.
	Naive Method = "naive"
	// Sieving has each rank move the holes between its runs too.
	Sieving Method = "sieving"
	// Collective goes through aggregators, with sizes that suit the costs.
	Collective Method = "collective"
	// Subfile is Collective on an array that is kept in chunks.
	Subfile Method = "subfile"
	// Superfile keeps all the files in one archive, which one rank writes and reads.
	Superfile Method = "superfile"
)

// Methods lists them all.
var Methods = []Method{Default, Naive, Sieving, Collective, Subfile, Superfile}

// Case is a workload on a backend.
type Case struct {
	*Workload
	Model *cost.Model
	Hints map[string]string // they win over a method's own
	Sync  bool              // each write ends with a sync
	// Writes and Reads are how many such files are written, and read.
	Writes, Reads int64
}

// Cost is the writing and the reading of all of a case's files.
type Cost struct{ Write, Read rehearsal.Outcome }

// Seconds returns the time of both.
func (c Cost) Seconds() float64 { return c.Write.Seconds + c.Read.Seconds }

// Price predicts the case under one method.
func (c *Case) Price(ctx context.Context, method Method) (total Cost, err error) {
	if method == Superfile {
		return c.priceSuperfile(ctx)
	}
	site, errSite := hints.FromEnvironment()
	own, errOwn := hints.Parse(c.Hints)
	if err := cmp.Or(errSite, errOwn); err != nil {
		return total, err
	}
	asked := site.Merge(own).Settings()
	chunked := method == Subfile || method == Default && (c.Storage.Chunked() || asked.Subfile == hints.Enable || asked.SubfileShape != nil)
	rehearse := c.plain
	if chunked {
		rehearse = c.chunked
	}
	one, err := rehearse(ctx, method)
	if err != nil {
		return total, fmt.Errorf("rehearsing method %s: %w", method, err)
	}
	total.Write.Add(one.Write, float64(c.Writes))
	total.Read.Add(one.Read, float64(c.Reads))
	return total, nil
}

// plain prices one ordinary file.
func (c *Case) plain(ctx context.Context, method Method) (one Cost, err error) {
	side := func(write bool, parts func(draft) []bench.Part) (rehearsal.Outcome, error) {
		d, err := c.fitting(maxHollow, parts)
		if err != nil {
			return rehearsal.Outcome{}, err
		}
		return rehearsal.Run(ctx, c.Model, c.prepare(d, method, write), write)
	}
	if c.Writes > 0 {
		one.Write, err = side(true, draft.writing)
	}
	if c.Reads > 0 && err == nil {
		one.Read, err = side(false, draft.reading)
	}
	return one, err
}

// chunked prices one subfiled array, which has to be written before it can be read.
func (c *Case) chunked(ctx context.Context, method Method) (one Cost, err error) {
	if c.nearBox != nil && c.Reads > 0 { // shrinking the whole array would shrink the box against the chunks
		near, whole := *c, *c
		near.Workload, whole.Reads = c.nearBox, 0
		if c.Writes > 0 {
			if one, err = whole.chunked(ctx, method); err != nil {
				return one, err
			}
		}
		box, err := near.chunked(ctx, method)
		return Cost{one.Write, box.Read}, err
	}
	d, err := c.fitting(maxKept, draft.larger)
	if err != nil {
		return one, err
	}
	writing := c.prepare(d, method, true)
	maps.Copy(writing.Hints, subfileHints(d.shape, c.Element))
	one.Write, one.Read, err = rehearsal.RunBoth(ctx, c.Model, writing, c.prepare(d, method, false))
	return one, err
}

// prepare returns one side of a draft, with the method's calls and hints.
func (c *Case) prepare(d draft, method Method, write bool) *rehearsal.Job {
	job := c.job(d, write)
	job.Sync, job.Hints = c.Sync, map[string]string{}
	if method != Default {
		job.Hints = c.Model.Hints(c.Ranks, write, method == Collective || method == Subfile)
		job.Independent = method == Naive || method == Sieving
	}
	maps.Copy(job.Hints, c.Hints)
	if method != Default && c.Hints["collio_memory_limit"] == "" { // the given hints may need more room than the method's
		set, _ := hints.Parse(job.Hints) // Price has checked them
		if limit, needed := c.Ranks.Memory(min(set.Settings().Aggregators, c.Ranks.Count), set.Settings().StageSize); needed {
			job.Hints["collio_memory_limit"] = hints.FormatSize(min(limit, 1<<40))
		}
	}
	switch method {
	case Naive:
		job.Hints["romio_ds_read"], job.Hints["romio_ds_write"] = "disable", "disable"
	case Sieving:
		job.Hints["romio_ds_read"], job.Hints["romio_ds_write"] = "enable", "enable"
	case Collective, Subfile:
		job.Hints["romio_cb_read"], job.Hints["romio_cb_write"] = "enable", "enable"
	}
	return job
}

// subfileHints returns the hints that keep a new file in chunks.
func subfileHints(shape []int, element int) map[string]string {
	if shape == nil {
		return map[string]string{hints.KeySubfile: "enable", "collio_subfile_shape": "automatic"}
	}
	return map[string]string{
		hints.KeySubfile: "enable", "collio_subfile_shape": spread.FormatShape(shape), "collio_subfile_element": strconv.Itoa(element),
	}
}

func (c *Case) priceSuperfile(ctx context.Context) (total Cost, err error) {
	if c.Writes > 0 {
		total.Write, total.Read, err = rehearsal.Superfile(ctx, c.Model, c.Writes, max(c.Bytes(), 1))
	}
	if c.Reads != c.Writes && err == nil {
		if total.Read = (rehearsal.Outcome{}); c.Reads > 0 {
			_, total.Read, err = rehearsal.Superfile(ctx, c.Model, c.Reads, max(c.Bytes(), 1))
		}
	}
	if err != nil {
		return total, fmt.Errorf("rehearsing method %s: %w", Superfile, err)
	}
	return total, nil
}
