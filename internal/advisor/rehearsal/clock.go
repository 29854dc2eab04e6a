package rehearsal

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/hints"
)

// total turns the ledger into a time.
func (l *ledger) total(settings *plan.Plan) Outcome {
	job, p := l.job, l.model.Processor
	ranks := float64(len(job.Parts))
	for _, a := range l.accounts {
		l.priceReads(a)
	}
	for _, writers := range l.edges {
		slices.SortFunc(writers, inOrder)
		for i, n := range writers[1:] {
			if n.rank != writers[i].rank {
				n.fixed += l.model.Takeover
			}
		}
	}
	lanes := slices.SortedFunc(maps.Values(l.lanes), inOrder)
	perByte, held := l.copying(lanes), map[laneKey]float64{}
	for _, n := range lanes {
		// A goroutine keeps its buffer from round to round, and a larger job needs no more of it.
		key := laneKey{origin{rank: n.rank}, n.entry}
		n.work = n.staged*perByte + n.spilled*p.Spill + max(n.largest-held[key], 0)*p.Fresh/job.Scale
		held[key] = max(held[key], n.largest)
	}

	var transfer float64
	for len(lanes) > 0 {
		n := slices.IndexFunc(lanes, func(n *lane) bool { return n.round != lanes[0].round })
		if n < 0 {
			n = len(lanes)
		}
		round := lanes[:n]
		transfer += l.drain(round, l.seats(settings, round))
		if !job.Independent && ranks > 1 && slices.ContainsFunc(round, func(n *lane) bool { return n.staged > 0 }) {
			transfer += p.Exchange
		}
		lanes = lanes[n:]
	}
	transfer = max(transfer, l.longestQueue())

	// Goroutines take turns at a meeting, and processes meet in a tree.
	crowd := ranks
	if job.Hosts > 0 {
		crowd = 1 + math.Log2(ranks)
	}
	if !job.Independent {
		transfer += p.Meeting * crowd * float64(job.Parts[0].Calls)
	}
	if job.Listed {
		transfer += p.Build * job.Runs / ranks * p.Crowding(len(job.Parts)/max(job.Hosts, 1))
	}

	sum := l.once
	sum.Seconds = l.control() + p.Setup*crowd
	l.counts.Seconds = transfer
	sum.Add(l.counts, job.Scale)
	return sum
}

func inOrder(a, b *lane) int {
	return cmp.Or(cmp.Compare(a.round, b.round), cmp.Compare(a.rank, b.rank), cmp.Compare(a.entry, b.entry))
}

// control returns the time outside transfers. A file's first handle opens before
// the others and closes after them, and those go side by side.
func (l *ledger) control() float64 {
	var first, others float64
	var count int
	for _, a := range l.accounts {
		if a.first {
			first += a.seconds
		} else {
			others, count = max(others, a.seconds), count+1
		}
	}
	return first + others*l.model.Read.Request(count, 1, 0)/max(l.model.Read.Request(1, 1, 0), 1e-12)
}

// copying returns the processor's time for each staged byte.
func (l *ledger) copying(lanes []*lane) float64 {
	var staged, bytes float64
	for _, n := range lanes {
		staged += n.staged
	}
	for _, p := range l.job.Parts {
		bytes += float64(p.Calls) * float64(p.Count*p.Memtype.Size())
	}
	if staged == 0 || bytes <= l.direct {
		return 0
	}
	p := l.model.Processor
	perRun := p.Run
	if l.job.Listed {
		perRun = p.Listed
	}
	work := (bytes*p.Byte + l.job.Runs*perRun) * (1 - l.direct/bytes)
	if l.job.Hosts > 0 && !l.job.Independent { // into a parcel, and out of it
		work *= 2
	}
	return work / staged
}

// seats returns how many ranks move data at once in a round.
func (l *ledger) seats(settings *plan.Plan, round []*lane) int {
	switch {
	case l.job.Independent:
	case settings.OrderByRank, l.write && settings.CollectiveWrite == hints.Disable && overlap(round):
		return 1
	case l.job.Hosts == 0:
		return settings.Lenders()
	}
	return len(round)
}

func overlap(round []*lane) bool {
	sorted := slices.SortedFunc(slices.Values(round), func(a, b *lane) int { return cmp.Compare(a.hull.Lo, b.hull.Lo) })
	for i, n := range sorted[1:] {
		if n.hull.Overlaps(sorted[i].hull) {
			return true
		}
	}
	return false
}

// drain returns how long a round's lanes take. All that have a seat advance at
// the pace that the model gives for their number, which changes as they end.
func (l *ledger) drain(waiting []*lane, seats int) (elapsed float64) {
	type progress struct {
		*lane
		left, whole float64 // the share to do, and the time for all at this width
	}
	var active []progress
	seated := map[int]int{} // lanes, by rank
	for len(waiting)+len(active) > 0 {
		for len(waiting) > 0 && (len(seated) < seats || seated[waiting[0].rank] > 0) {
			seated[waiting[0].rank]++
			active, waiting = append(active, progress{lane: waiting[0], left: 1}), waiting[1:]
		}
		step := math.Inf(1)
		for i := range active {
			a := &active[i]
			a.whole = max(l.duration(a.lane, len(active)), 1e-12)
			step = min(step, a.left*a.whole)
		}
		elapsed += step
		for i := range active {
			a := &active[i]
			if a.left -= step / a.whole; a.left < 1e-9 {
				if seated[a.rank]--; seated[a.rank] == 0 {
					delete(seated, a.rank)
				}
			}
		}
		active = slices.DeleteFunc(active, func(a progress) bool { return a.left < 1e-9 })
	}
	return elapsed
}

func (l *ledger) duration(n *lane, width int) float64 {
	m := l.model
	return n.fixed + n.work*m.Processor.Crowding(width/max(l.job.Hosts, 1)) +
		m.Read.Blend(width, func(i int) float64 { return n.read[i] }) +
		m.Write.Blend(width, func(i int) float64 { return n.write[i] })
}

// longestQueue returns the most time for which rewrites keep any one byte locked.
func (l *ledger) longestQueue() (longest float64) {
	change := map[int64]float64{}
	for _, r := range l.rewrites {
		change[r.Lo] += r.seconds
		change[r.Hi] -= r.seconds
	}
	var held float64
	for _, offset := range slices.Sorted(maps.Keys(change)) {
		held += change[offset]
		longest = max(longest, held)
	}
	return longest
}
