package report

import (
	"cmp"
	"maps"
	"slices"
	"unique"

	"github.com/collio/collio/internal/engine/trace"
)

// maxRows is the most ranks that a timeline has a row for.
const maxRows = 256

// detail is all that a report knows of one opening of a file.
type detail struct {
	*opening
	trace.Tally // of all ranks
	hints       map[string]string
	block       int64
	stage       int64
	ranks       map[int64]*rank
	drawn       []*rank // the ranks whose timelines are kept

	// Set by finish.
	all, requesters []*rank // in rank order; requesters made requests to storage
	psets           []pset
	elapsed         int64
}

type rank struct {
	number, pset       int64
	host               unique.Handle[string]
	opened, met, until int64 // opened counts from the first rank's, after finish
	time               [trace.Phases]int64
	requests, bytes    int64 // at storage
	largest            trace.Domain
	timeline           *trace.Timeline
}

type pset struct {
	number, ranks, requesters int64
	requests, bytes, slowest  int64 // slowest is the most time that a rank spent in storage
}

func (d *detail) add(r *trace.Record) {
	d.Add(&r.Tally)
	d.block, d.stage = max(d.block, r.Block, 1), max(d.stage, r.Stage)
	if r.Hints != nil {
		d.hints = r.Hints
	}
	k := d.ranks[r.Rank]
	if k == nil {
		k = &rank{number: r.Rank, host: unique.Make(r.Host), opened: r.Opened}
		d.ranks[r.Rank] = k
	}
	k.pset, k.met, k.until = r.Pset, r.Met, max(k.until, r.Until)
	for p, t := range r.Time {
		k.time[p] = trace.Sum(k.time[p], t)
	}
	for i := range r.Flows {
		_, bytes := r.Flows[i].Sent.Total()
		k.requests, k.bytes = trace.Sum(k.requests, r.Flows[i].Requests), trace.Sum(k.bytes, bytes)
	}
	if r.Largest.Outranks(&k.largest) {
		k.largest = r.Largest
	}
	if k.timeline == nil && k.requests > 0 {
		d.draw(k)
	}
	if k.timeline != nil {
		for p, spans := range r.Timeline.Spans {
			for _, s := range spans {
				k.timeline.Add(trace.Phase(p), s)
			}
		}
	}
}

// draw starts to keep k's timeline, if need be in place of a less busy rank's.
func (d *detail) draw(k *rank) {
	if len(d.drawn) == maxRows {
		idlest := slices.MinFunc(d.drawn, byTime(trace.Storage))
		if idlest.time[trace.Storage] >= k.time[trace.Storage] {
			return
		}
		idlest.timeline = nil
		d.drawn = slices.DeleteFunc(d.drawn, func(o *rank) bool { return o == idlest })
	}
	k.timeline, d.drawn = new(trace.Timeline), append(d.drawn, k)
}

func byTime(p trace.Phase) func(a, b *rank) int {
	return func(a, b *rank) int { return cmp.Compare(a.time[p], b.time[p]) }
}

func byNumber(a, b *rank) int { return cmp.Compare(a.number, b.number) }

func (d *detail) finish() {
	d.all = slices.SortedFunc(maps.Values(d.ranks), byNumber)
	slices.SortFunc(d.drawn, byNumber)
	psets := map[int64]pset{}
	for _, k := range d.all {
		p := psets[k.pset]
		p.number, p.ranks, p.slowest = k.pset, p.ranks+1, max(p.slowest, k.time[trace.Storage])
		p.requests, p.bytes = trace.Sum(p.requests, k.requests), trace.Sum(p.bytes, k.bytes)
		if k.requests > 0 {
			d.requesters, p.requesters = append(d.requesters, k), p.requesters+1
		}
		psets[k.pset] = p
	}
	d.psets = slices.SortedFunc(maps.Values(psets), func(a, b pset) int { return cmp.Compare(a.number, b.number) })
	d.alignClocks()
}

// alignClocks puts all ranks on one clock. Hosts' clocks differ, but the ranks
// leave their first meeting together.
func (d *detail) alignClocks() {
	skews, meeting := map[unique.Handle[string]]int64{}, int64(0)
	for _, k := range d.all {
		if _, known := skews[k.host]; !known && k.met > 0 {
			meeting = cmp.Or(meeting, trace.Sum(k.opened, k.met))
			skews[k.host] = trace.Sum(k.opened, k.met) - meeting
		}
	}
	first := int64(trace.MaxNumber)
	for _, k := range d.all {
		k.opened = min(max(k.opened-skews[k.host], 0), trace.MaxNumber)
		first = min(first, k.opened)
	}
	for _, k := range d.all {
		k.opened -= first
		d.elapsed = max(d.elapsed, trace.Sum(k.opened, k.until))
	}
}

// meanTime returns the mean of some ranks' time in each phase, and its sum.
func meanTime(ranks []*rank) (phases [trace.Phases]float64, sum float64) {
	for _, k := range ranks {
		for p, t := range k.time {
			phases[p] += ratio(t, len(ranks))
			sum += ratio(t, len(ranks))
		}
	}
	return phases, sum
}

// both returns the reads and the writes together.
func (d *detail) both() trace.Flow {
	f, w := d.Flows[trace.Read], &d.Flows[trace.Write]
	f.Collective, f.Independent = trace.Sum(f.Collective, w.Collective), trace.Sum(f.Independent, w.Independent)
	f.Requests = trace.Sum(f.Requests, w.Requests)
	f.Asked.Add(&w.Asked)
	f.Sent.Add(&w.Sent)
	return f
}

// wait returns how long k waited for the others to arrive.
func (d *detail) wait(k *rank) int64 {
	if d.Routes[trace.Errand] > d.both().Collective/2 { // the others wait while the last one is in storage
		return trace.Sum(k.time[trace.CheckIn], k.time[trace.Storage])
	}
	return k.time[trace.CheckIn]
}

// straggler is a rank that came late to collective calls.
type straggler struct {
	*rank
	late int64 // in all, after the median rank
}

// stragglers returns the latest first. It needs no common clock: whoever
// arrives late waits less than the others.
func (d *detail) stragglers() (found []straggler, medianWait int64) {
	const noticeable = 1e6 // nanoseconds
	waits := make([]int64, len(d.all))
	for i, k := range d.all {
		waits[i] = d.wait(k)
	}
	medianWait = slices.Sorted(slices.Values(waits))[len(waits)/2]
	_, total := meanTime(d.all)
	for i, k := range d.all {
		if late := medianWait - waits[i]; late > medianWait/2 && float64(late) > max(total/10, noticeable) {
			found = append(found, straggler{k, late})
		}
	}
	slices.SortStableFunc(found, func(a, b straggler) int { return cmp.Compare(b.late, a.late) })
	return found, medianWait
}

// slowRank returns a rank that spent far longer in storage than its bytes
// explain, if there is one, and by what factor.
func (d *detail) slowRank() (*rank, float64) {
	if len(d.requesters) < 3 || d.Estimated > 0 {
		return nil, 0
	}
	pace := func(k *rank) float64 { return ratio(k.time[trace.Storage], k.bytes) }
	sorted := slices.SortedFunc(slices.Values(d.requesters), func(a, b *rank) int { return cmp.Compare(pace(a), pace(b)) })
	slowest := slices.MaxFunc(d.requesters, byTime(trace.Storage))
	_, total := meanTime(d.all)
	if factor := ratio(pace(slowest), pace(sorted[len(sorted)/2])); factor >= 2.5 && float64(slowest.time[trace.Storage]) > total/2 {
		return slowest, factor
	}
	return nil, 0
}

// owners returns, in file order, the ranks that had a domain in the largest call.
func (d *detail) owners() (ranks []*rank) {
	for _, k := range d.all {
		if l := &k.largest; l.Call == d.Largest.Call && l.Bytes == d.Largest.Bytes && !l.Own.Empty() {
			ranks = append(ranks, k)
		}
	}
	slices.SortStableFunc(ranks, func(a, b *rank) int { return cmp.Compare(a.largest.Own.Lo, b.largest.Own.Lo) })
	return ranks
}

// intrusion returns how far inside a block k's domain begins, unless it begins the call.
func (d *detail) intrusion(k *rank) int64 {
	if k.largest.Own.Lo <= d.Largest.Whole.Lo {
		return 0
	}
	return k.largest.Own.Lo % d.block
}
