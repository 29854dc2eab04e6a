package schedule

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/layout/chunk"
)

// maxSteps bounds the stages, and the segments that are looked at one by one.
const maxSteps = 400_000_000

// count fills in what the schedule moves.
func (c *call) count(ctx context.Context, r *Report) error {
	s := &c.schedule
	switch pending := slices.ContainsFunc(c.shares, func(s share) bool { return s.Len() > 0 }); {
	case !pending:
		r.Route = aggregator.Alone.String()
		return nil
	case s.Route == aggregator.Combined && c.Hosts == 1:
		return nil
	case s.Domains.Count() == 0:
		r.Reductions++
		return nil
	}
	if err := c.checkWork(); err != nil {
		return err
	}
	r.Rounds, r.StageBytes = s.Domains.Rounds(), min(s.Domains.Stage(), c.sum.Range.Len())
	laps := (r.Rounds-1)/exchange.LapRounds(&s.Domains) + 1
	r.Reductions, r.MemoryBytes = r.Reductions+2*laps, exchange.Footprint(&c.plan, r.StageBytes, r.Rounds, c.Hosts)

	var mu sync.Mutex
	hosts, ctx := errgroup.WithContext(ctx)
	hosts.SetLimit(runtime.GOMAXPROCS(0))
	for i := range c.job.Hosts {
		hosts.Go(func() error {
			h := c.countHost(i)
			mu.Lock()
			defer mu.Unlock()
			r.Aggregators, r.Stages, r.Messages = r.Aggregators+h.aggregators, r.Stages+h.stages, r.Messages+h.messages
			r.BytesBetweenHosts += h.remote
			if b := &r.BusiestHost; cmp.Or(cmp.Compare(h.remote+h.foreign, b.Bytes), b.Index-i) > 0 {
				*b = Load{i, h.remote + h.foreign}
			}
			return ctx.Err()
		})
	}
	return hosts.Wait()
}

// checkWork estimates the steps from those of a few ranks.
func (c *call) checkWork() error {
	const samples = 31
	p, stride := &c.schedule.Domains, max(c.Ranks/samples, 1)
	steps := min(p.Rounds(), maxSteps) * int64(p.Count())
	for rank := 0; rank < c.Ranks && steps <= maxSteps; rank += stride {
		if s := c.shares[rank]; s.Len() > 0 && !c.everywhere(s) {
			for done := int64(0); done < s.Len() && steps <= maxSteps; steps += int64(stride) {
				done = s.Before(s.Offset(done) + p.Stage())
			}
		}
	}
	if steps > maxSteps {
		return fmt.Errorf("the call has over %d million stages and segments, which are too many to count (raise cb_buffer_size, or lower --size)", maxSteps/1_000_000)
	}
	return nil
}

// everywhere reports whether a share is packed, and has bytes in every full stage within its range.
func (c *call) everywhere(s share) bool {
	return !s.sendsRuns && s.WidestGap() < c.schedule.Domains.Stage()
}

// hostCount is what one host does.
type hostCount struct {
	domains         *fdomain.Partition
	local           []int // the domains that it serves
	touched, packed bitmap

	aggregators      int
	stages, messages int64
	remote, foreign  int64 // its ranks' bytes in others' stages, and the reverse
}

func (c *call) countHost(host int) *hostCount {
	s, ranks := c.schedule, c.job.Hosts[host].Ranks
	if s.Route == aggregator.ByHost {
		s = c.planner.Plan(&aggregator.Call{Summary: c.sum, Write: !c.Read, Host: host})
	}
	p := &s.Domains
	h := &hostCount{domains: p, touched: newBitmap(p.Rounds() * int64(p.Count())), packed: newBitmap(p.Rounds() * int64(p.Count()))}
	for domain := range p.Count() {
		if _, here := slices.BinarySearch(ranks, s.Aggregator(domain)); here {
			h.local = append(h.local, domain)
		}
	}
	var wide []chunk.Span
	for _, rank := range ranks {
		if share := c.shares[rank]; share.Len() > 0 && c.everywhere(share) {
			wide = append(wide, share.Span)
		} else if share.Len() > 0 {
			h.walk(share)
		}
		h.remote += c.shares[rank].Len()
	}
	h.sweep(wide)

	for _, domain := range h.local {
		stages := h.stages
		for round := range p.Rounds() {
			if w := p.Window(domain, round); !w.Empty() && (s.Route != aggregator.ByHost || h.touched.has(h.index(domain, round))) {
				h.stages, h.foreign = h.stages+1, h.foreign+w.Len()
			}
		}
		if h.stages > stages {
			h.aggregators++
		}
		for _, rank := range ranks {
			own := bytesIn(c.shares[rank].Span, p, domain)
			h.remote, h.foreign = h.remote-own, h.foreign-own
		}
		h.touched.set(h.index(domain, 0), h.index(domain+1, 0), false)
		h.packed.set(h.index(domain, 0), h.index(domain+1, 0), false)
	}
	if h.messages += h.touched.count(); c.Read {
		h.messages += h.packed.count() // the replies
	}
	if s.Route == aggregator.ByHost {
		h.foreign = 0
	}
	return h
}

func (h *hostCount) index(domain int, round int64) int64 {
	return int64(domain)*h.domains.Rounds() + round
}

// walk visits a share's segments as the engine does.
func (h *hostCount) walk(s share) {
	lo, hi := s.Bounds()
	first, last := h.domains.Reach(fdomain.Range{Lo: lo, Hi: hi})
	for domain := first; domain <= last; domain++ {
		base := h.index(domain, 0)
		for round, from, to := exchange.NextSegment(s.Span, h.domains, domain, 0); round != team.None; round, from, to = exchange.NextSegment(s.Span, h.domains, domain, round+1) {
			if to == from {
				continue
			}
			if h.touched.set(base+round, base+round+1, true); !s.sendsRuns {
				h.packed.set(base+round, base+round+1, true)
			} else if !slices.Contains(h.local, domain) {
				for range s.Slice(from, to).All() {
					h.messages++
				}
			}
		}
	}
}

// sweep takes shares that are everywhere, a stretch of the file at a time. Only the
// stages at the ends of a domain's part of a stretch need a closer look.
func (h *hostCount) sweep(spans []chunk.Span) {
	bounds := func(s chunk.Span) fdomain.Range {
		lo, hi := s.Bounds()
		return fdomain.Range{Lo: lo, Hi: hi}
	}
	slices.SortFunc(spans, func(a, b chunk.Span) int { return cmp.Compare(bounds(a).Lo, bounds(b).Lo) })
	for p := h.domains; len(spans) > 0; {
		stretch, n := bounds(spans[0]), 1
		for ; n < len(spans) && bounds(spans[n]).Lo <= stretch.Hi; n++ {
			stretch.Hi = max(stretch.Hi, bounds(spans[n]).Hi)
		}
		first, last := p.Reach(stretch)
		for domain := first; domain <= last; domain++ {
			untouched := func(round int64) bool {
				w := p.Window(domain, round)
				return !slices.ContainsFunc(spans[:n], func(s chunk.Span) bool { return s.Before(w.Hi) > s.Before(w.Lo) })
			}
			from, to := p.RoundAt(domain, stretch.Lo), min(p.RoundAt(domain, min(stretch.Hi, p.Domain(domain).Hi)-1)+1, p.Rounds())
			if from < to && untouched(from) {
				from++
			}
			if from < to && untouched(to-1) {
				to--
			}
			h.touched.set(h.index(domain, from), h.index(domain, to), true)
			h.packed.set(h.index(domain, from), h.index(domain, to), true)
		}
		spans = spans[n:]
	}
}

// bytesIn returns how much of a share lies in a domain.
func bytesIn(s chunk.Span, p *fdomain.Partition, domain int) (bytes int64) {
	if s.Len() == 0 {
		return 0
	}
	if d := p.Domain(domain); p.Count() == 1 || p.Domain(0).Hi < p.Domain(1).Hi { // the blocks are not dealt
		return s.Before(d.Hi) - s.Before(d.Lo)
	}
	for round, from, to := exchange.NextSegment(s, p, domain, 0); round != team.None; round, from, to = exchange.NextSegment(s, p, domain, round+1) {
		bytes += to - from
	}
	return bytes
}

type bitmap []uint64

func newBitmap(bits int64) bitmap { return make(bitmap, bits/64+1) }

func (b bitmap) has(i int64) bool { return b[i/64]>>(i%64)&1 != 0 }

func (b bitmap) set(from, to int64, on bool) {
	for from < to {
		n := min(to-from, 64-from%64)
		if mask := ^uint64(0) >> (64 - n) << (from % 64); on {
			b[from/64] |= mask
		} else {
			b[from/64] &^= mask
		}
		from += n
	}
}

func (b bitmap) count() (n int64) {
	for _, word := range b {
		n += int64(bits.OnesCount64(word))
	}
	return n
}
