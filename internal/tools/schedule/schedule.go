// Package schedule works out what a collective call would do, on a job of any
// size, with the engine's planner and without I/O.
package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/storage"
)

// Limits, far above the largest machines.
const (
	MaxRanks = 1 << 20
	// maxListed bounds the patterns that list every run.
	maxListed = 4 << 30
)

// Storages are the kinds of storage that a Config can name.
var Storages = map[string]storage.Traits{"local": localfs.LocalTraits, "network": localfs.RemoteTraits, "striped": localfs.ParallelTraits}

// Config names a call: the first of a pattern of package bench.
type Config struct {
	Pattern      string
	Size         int64
	Ranks, Hosts int
	Deal         bool // the ranks go to the hosts in turn, and not in blocks
	Read         bool
	Storage      string // if empty, striped if the hints ask for a layout, and otherwise local
	Hints        map[string]string
}

// Report is a call's schedule, and what follows from it.
type Report struct {
	Pattern string `json:"pattern"`
	Storage string `json:"storage"`
	Ranks   int    `json:"ranks"`
	Hosts   int    `json:"hosts"`
	Calls   int64  `json:"calls"` // in the pattern
	Bytes   int64  `json:"bytes"` // in this one
	Route   string `json:"route"`

	Aggregators int   `json:"aggregators"`
	Stages      int64 `json:"stages"`
	StageBytes  int64 `json:"stage_bytes"`
	Rounds      int64 `json:"rounds"`
	Reductions  int64 `json:"reductions"`

	Messages          int64 `json:"messages"`
	EmptyMessages     int64 `json:"empty_messages"`
	BytesBetweenHosts int64 `json:"bytes_between_hosts"`

	BusiestHost   Load `json:"busiest_host"`   // by what it sends and receives
	BusiestDevice Load `json:"busiest_device"` // by what it stores
	// MemoryBytes bounds the buffers of the process that needs most.
	MemoryBytes int64 `json:"memory_bytes"`

	Unused []string `json:"unused_hints,omitempty"`
}

// Load is the bytes of one host or device.
type Load struct {
	Index int   `json:"index"`
	Bytes int64 `json:"bytes"`
}

// call is a Config, resolved.
type call struct {
	Config
	plan     plan.Plan
	job      aggregator.Job
	planner  *aggregator.Planner
	layout   []storage.Component
	shares   []share
	sum      aggregator.Summary
	schedule aggregator.Schedule
}

type share struct {
	chunk.Span
	sendsRuns bool
}

// Plan returns the report of a call.
func Plan(ctx context.Context, config Config) (*Report, error) {
	c := &call{Config: config}
	r := &Report{Ranks: c.Ranks, Hosts: c.Hosts}
	switch {
	case c.Ranks < 1 || c.Ranks > MaxRanks:
		return nil, fmt.Errorf("--ranks %d is out of range (use 1 to %d)", c.Ranks, MaxRanks)
	case c.Hosts < 1 || c.Hosts > c.Ranks:
		return nil, fmt.Errorf("--hosts %d is out of range (use 1 to %d, the number of ranks)", c.Hosts, c.Ranks)
	}
	if err := c.settle(r); err != nil {
		return nil, err
	}
	if err := c.describe(r); err != nil {
		return nil, err
	}
	c.summarise(r)
	c.schedule = c.planner.Plan(&aggregator.Call{Summary: c.sum, Write: !c.Read})
	r.Bytes, r.Route, r.BusiestDevice = c.sum.Bytes, c.schedule.Route.String(), c.busiestDevice()
	return r, c.count(ctx, r)
}

// settle finds the storage, the job and the planner.
func (c *call) settle(r *Report) (err error) {
	site, err := hints.FromEnvironment()
	if err != nil {
		return err
	}
	own, err := hints.Parse(c.Hints)
	if err != nil {
		return err
	}
	set := site.Merge(own)
	for _, u := range set.Unused() {
		r.Unused = append(r.Unused, u.Key+": "+u.Reason)
	}
	s := set.Settings()
	if r.Storage = strings.ToLower(strings.TrimSpace(c.Storage)); r.Storage == "" && (s.StripeCount != 0 || s.StripeSize != 0) {
		r.Storage = "striped"
	}
	r.Storage = cmp.Or(r.Storage, "local")
	traits, known := Storages[r.Storage]
	if !known {
		return fmt.Errorf("there is no storage %q (try %s)", c.Storage, strings.Join(slices.Sorted(maps.Keys(Storages)), ", "))
	}
	if traits.BlockSize = 4 << 10; r.Storage == "striped" { // as a new file on Lustre is
		layout := storage.Component{StripeSize: cmp.Or(s.StripeSize, 1<<20), StripeCount: c.Hosts}
		if s.StripeCount > 0 {
			layout.StripeCount = min(s.StripeCount, MaxRanks)
		}
		c.layout, traits.Contended = []storage.Component{layout}, true
		traits.StageSize = (traits.StageSize + layout.StripeSize - 1) / layout.StripeSize * layout.StripeSize
	}
	if s.SharedMemory == hints.Disable {
		return errors.New("collio_shared_memory=disable makes each process a host of its own (give --hosts as many as --ranks)")
	}
	c.plan = plan.New(s, traits, c.layout...)

	host := func(rank int) int {
		if c.Deal {
			return rank % c.Hosts
		}
		return rank * c.Hosts / c.Ranks
	}
	c.job = aggregator.Job{Ranks: c.Ranks, Psets: team.GroupBy(c.Ranks, func(rank int) int { return c.plan.PsetOf(rank, c.Ranks, host(rank)) })}
	for i, ranks := range team.GroupBy(c.Ranks, host) {
		c.job.Hosts = append(c.job.Hosts, aggregator.Host{Name: fmt.Sprint("host", i), Ranks: ranks})
	}
	c.planner, err = c.plan.Planner(c.job)
	return err
}

// describe finds each rank's share.
func (c *call) describe(r *Report) error {
	if name := strings.ToLower(strings.TrimSpace(c.Pattern)); (name == "irregular" || name == "climate") && c.Size > maxListed {
		return fmt.Errorf("%s lists every run, so its --size is at most %d GiB", name, maxListed>>30)
	}
	d, err := bench.Describe(c.Pattern, c.Size, bench.DefaultElement, c.Ranks)
	if err != nil {
		return err
	}
	r.Pattern, c.shares = d.Name, make([]share, c.Ranks)
	for rank := range c.shares {
		part, err := d.Part(rank)
		if err != nil {
			return err
		}
		if r.Calls = max(r.Calls, part.Calls); part.Calls == 0 {
			continue
		}
		if displacement, offset, length := part.Call(0); length > 0 {
			etype := cmp.Or(part.View.Etype, chunkmap.Byte)
			span := datatype.Handle(cmp.Or(part.View.Filetype, etype)).Def().Span(displacement, offset*etype.Size(), offset*etype.Size()+length)
			_, whole := datatype.Handle(part.Memtype).Def().Span(0, 0, length).Dense()
			c.shares[rank] = share{span, whole && exchange.SendsRuns(span)}
		}
	}
	return nil
}

// summarise is the first reduction. Ranks that read before it leave nothing to exchange.
func (c *call) summarise(r *Report) {
	own := make([]aggregator.Summary, c.Ranks)
	for _, h := range c.job.Hosts {
		var sum aggregator.Summary
		for _, rank := range h.Ranks {
			if s := &c.shares[rank]; s.Len() > 0 {
				if own[rank] = exchange.Describe(c.planner, s.Span, !c.Read); c.Read && exchange.ReadsEarly(&c.plan, &own[rank], c.Hosts) {
					*s, own[rank].Scattered = share{}, true
				}
			}
			sum.Add(&own[rank])
		}
		sum.EndHost()
		c.sum.Add(&sum)
	}
	r.Reductions = 1
	if _, sure := c.sum.Interleaved(); !sure && c.Deal && c.Hosts > 1 && c.Hosts < c.Ranks {
		c.sum, r.Reductions = aggregator.Summary{}, 2
		for rank := range own {
			c.sum.Add(&own[rank])
		}
	}
}

// busiestDevice counts on the shares to fill the call's range, as those of all patterns do.
func (c *call) busiestDevice() (most Load) {
	if c.layout == nil {
		return Load{Bytes: c.sum.Bytes}
	}
	unit, count := c.layout[0].StripeSize, int64(c.layout[0].StripeCount)
	for device := range count {
		below := func(offset int64) int64 {
			return offset/unit/count*unit + min(max(offset-(offset/unit/count*count+device)*unit, 0), unit)
		}
		if bytes := below(c.sum.Range.Hi) - below(c.sum.Range.Lo); bytes > most.Bytes {
			most = Load{int(device), bytes}
		}
	}
	return most
}
