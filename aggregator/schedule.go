package aggregator

import (
	"math/bits"

	"github.com/collio/collio/fdomain"
)

// Route is how a call's data reaches storage.
type Route uint8

// The routes.
const (
	Alone    Route = iota // each rank moves its own share
	InTurn                // the same, one rank after another
	Combined              // one rank of each host makes one request for all
	Exchange              // aggregators gather the shares into stages
	ByHost                // the same, but each host has aggregators of its own
)

func (r Route) String() string {
	return [...]string{"alone", "in turn", "combined", "exchange", "by host", "unknown"}[min(r, ByHost+1)]
}

// Call is a collective read or write.
type Call struct {
	Summary // of all ranks
	Write   bool
	// Host is the index in the job of the one whose schedule is wanted, if the route is ByHost.
	Host int
	// Width is that of the file's last schedule that had one.
	Width int64
}

// Schedule says how a call is carried out.
type Schedule struct {
	Route Route
	// Domains has none unless the data passes through stages.
	Domains fdomain.Partition
	// Width is the size of the pieces of persistent domains.
	Width int64
	among []int
}

// Aggregator returns the rank that serves one of the schedule's domains. If a call has few domains,
// they are spread over the file's aggregators.
func (s *Schedule) Aggregator(domain int) int {
	return s.among[domain*len(s.among)/s.Domains.Count()]
}

// What things cost, in bytes that could be moved meanwhile, or for each byte.
const (
	// The largest calls that one rank makes for all. Writers to one file queue up
	// in the kernel anyway, whereas readers run side by side.
	combinedWrite, combinedRead = 1 << 20, 32 << 10
	combinedStage               = 64 << 10 // either way, if the pieces have to be merged
	// A run is long, and a domain worth its request, from so many costs of a request.
	longRun, leastDomain = 8, 8
	// exchangeCost is what each rank pays for the steps of an exchange between hosts.
	exchangeCost = 256 << 10
	// networkCost is what a byte costs between hosts, in copies within one.
	networkCost = 6
	// solitaryGain is how many hosts that share a solitary file are no faster than one.
	solitaryGain = 4
)

// Plan returns the schedule of a call. It takes constant time.
func (p *Planner) Plan(c *Call) Schedule {
	s := Schedule{Route: p.route(c), Width: c.Width, among: p.all}
	interleaved, _ := c.Interleaved()
	switch {
	case s.Route == Alone, s.Route == InTurn, s.Route == Combined && !interleaved:
		return s
	case s.Route == Combined:
		s.among = s.among[:1]
	case s.Route == ByHost:
		ranks := p.job.Hosts[c.Host].Ranks
		if s.among = ranks[:min(len(ranks), perPsetOneHost)]; c.Write {
			s.among = ranks[:1]
		}
	case p.keepsToOneHost(c):
		s.among = p.nearest
	}
	p.cut(c, &s)
	return s
}

func (p *Planner) route(c *Call) Route {
	o, t := &p.options, &p.traits
	mode, gap, combined := o.Read, t.ReadGap, int64(combinedRead)
	if c.Write {
		mode, gap, combined = o.Write, t.WriteGap, combinedWrite
	}
	interleaved, _ := c.Interleaved()
	hosts, combines := int64(len(p.job.Hosts)), !p.pinned && !o.OwnWays
	switch {
	case c.Bytes == 0:
		return Alone
	case o.InTurn, c.Write && interleaved && mode == Never: // where writes overlap, the highest rank has to win
		return InTurn
	case c.Unordered || mode == Never:
		return Alone
	case mode == Always || o.Persistent: // a rank that went alone would write in another's domain
		return Exchange
	case hosts == 1 && combines &&
		(!c.Scattered && !c.shuffled && c.Bytes <= combined || p.job.Threads > 0 && interleaved && c.Range.Len() <= combinedStage):
		return Combined
	case !interleaved:
		small := !t.Cached && c.Bytes/max(c.Runs, 1) < gap && c.Range.Len()/o.StageSize < c.Runs/2
		if small || c.Write && c.startsInBlock && c.endsInBlock || p.keepsToOneHost(c) {
			return Exchange
		} else if hosts > 1 && combines && c.Write && !c.Scattered && c.Bytes/hosts <= combined {
			return Combined
		}
		return Alone
	case c.hostsKeepApart(gap) && (c.Write || !t.Cached):
		return ByHost
	case c.Write || !t.Cached || p.pinned:
		return Exchange
	}
	// A cache serves long runs as fast as a stage does, and a few holes cost less than an exchange.
	switch {
	case c.Bytes/max(c.Runs, 1) >= longRun*gap, gap > 0 && (c.extents-c.Bytes)/int64(p.job.Ranks) <= exchangeCost && hosts > 1:
		return Alone
	case hosts > 1 && hosts <= networkCost && c.Range.Len()/networkCost <= c.Bytes/hosts:
		return ByHost
	}
	return Exchange
}

// keepsToOneHost reports whether the opener's host does better without the others.
func (p *Planner) keepsToOneHost(c *Call) bool {
	return p.nearest != nil && !p.options.Persistent && (len(p.job.Hosts) <= solitaryGain || c.Bytes/solitaryGain <= p.options.StageSize)
}

// cut gives s its domains.
func (p *Planner) cut(c *Call, s *Schedule) {
	o, whole, n := &p.options, c.Range, len(s.among)
	block := p.blockAt(whole.Hi - 1)
	if o.Unaligned {
		block = 8 // still, no number is cut in two
	}
	const farthest = 1 << 62 // that blocks can be dealt
	if o.Persistent && whole.Hi < farthest {
		if s.Width == 0 { // each aggregator's share of the first call, in whole blocks
			share := min(max((whole.Len()-1)/int64(n)+1, o.StageSize), farthest/2/int64(n))
			s.Width = ((share-1)/block + 1) * block
		}
		s.Domains = fdomain.Deal(whole, n, s.Width, o.StageSize)
		return
	}
	if width := p.stripeShare(n, p.componentAt(whole.Hi-1)); width > 0 && whole.Len()/width >= int64(n) && whole.Hi < farthest {
		s.Domains = fdomain.Deal(whole, n, width, o.StageSize)
		return
	}
	least := min(leastDomain*max(p.traits.ReadGap, p.traits.WriteGap), o.StageSize)
	if c.Write && p.traits.Cached { // they would queue up
		least = o.StageSize
	}
	if !p.pinned && least > 0 {
		n = int(min(int64(n), max(c.Bytes/least, 1)))
	}
	stage := o.StageSize
	if n == 1 && whole.Len() <= stage { // one request, however it lies
		block, stage = 1, min(stage, 1<<bits.Len64(uint64(whole.Len()-1)))
	}
	s.Domains = fdomain.Cut(whole, n, block, stage)
}
