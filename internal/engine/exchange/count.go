package exchange

import (
	"context"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/shm"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/layout/chunk"
)

// post is the carrier among processes. Before a lap, each claims room for its
// segments, and its host's leader lays out a table with a cell for every stage
// that the host has to do with. The leaders add up what each stage will be sent.
// From then on the ranks keep in step through the cells alone.
type post struct {
	*loop
	apart     bool // shared memory is short, so each process is a host of its own
	counted   bool // the table is that of an earlier call
	unbounded bool // the stages cannot be made any smaller

	near   []int
	seat   int
	first  int64 // round of the lap
	stream fabric.Stream
	alone  shm.Bell // in place of a seat's
	rung   uint32
	own    block // this rank's stages, and then its claims
	shared block // the table, and then the ring of messages
	claims []claim
	table  *table
	cells  []cell
	outbox []byte
	listed []claim // scratch
	loads  []load  // likewise, on a leader
	sizes  []cell
	turns  []turn
	member
}

// block is shared memory or, for a process on its own, some of the heap.
type block struct {
	team.Notice
	bytes, heap []byte
	owned       bool
}

// claim is a rank's segment of a stage.
type claim struct {
	index, cell       int32 // the stage's in the lap, and in the table
	from, to          int64 // data bytes of the share
	description, data int64 // their room in the message
	at, dataAt        int64 // from the start of its descriptions, and of its data
	offered, taken    bool
}

// load is what one stage gets from all hosts. The last of a lap is no stage's:
// in it the leaders say how many times too large a cell is, or that they lack memory.
type load struct{ messages, carried, bytes int64 }

type table struct {
	halted atomic.Bool
	_      [56]byte
}

// cell is one stage, as one host sees it.
type cell struct {
	load
	index, members     int32
	seat, before       int32 // the aggregator's, or -1 on another host; the cell that had its place in the ring, or -1
	place              int64
	start              int64 // in a ring of messages without end
	descriptions, data int64

	end            int64 // of the file, once ready
	offered, taken atomic.Int32
	ready, done    atomic.Bool
	filling        atomic.Bool // two ranks would fight over the stage's cache lines
}

func (c *cell) size() int64 { return (messageHead + c.descriptions + replyHead + c.data + 63) &^ 63 }

const (
	claimSize, cellSize, tableSize = int64(unsafe.Sizeof(claim{})), int64(unsafe.Sizeof(cell{})), int64(unsafe.Sizeof(table{}))
)

// Tests make these small.
var (
	// A lap has about so many stages, within these bounds on its rounds.
	lapStages, leastRounds, mostRounds int64 = 64 << 10, 4, 128
	// longRun is the mean length from which runs are sent from where they lie.
	longRun int64 = 128 << 10
	// leastSegment is room for one, with its message's head, that smaller stages would not save.
	leastSegment int64 = 256
)

// LapRounds returns the number of rounds in a lap.
func LapRounds(p *fdomain.Partition) int64 {
	return min(max(lapStages/int64(p.Count()), leastRounds), mostRounds, p.Rounds())
}

// SendsRuns reports whether a share in one piece of memory goes between hosts run by run.
func SendsRuns(span chunk.Span) bool { return span.Len()/max(span.Runs(), 1) >= longRun }

// NextSegment returns the first round, from a given one on, in which a share may
// have bytes of a domain, and which of its bytes those are; or else team.None.
func NextSegment(span chunk.Span, p *fdomain.Partition, domain int, round int64) (_, from, to int64) {
	window := p.Window(domain, round)
	if from = span.Before(window.Lo); from == span.Len() || span.Offset(from) >= p.Domain(domain).Hi {
		return team.None, 0, 0
	}
	if at := span.Offset(from); at >= window.Hi {
		round = max(p.RoundAt(domain, at), round+1)
		window = p.Window(domain, round)
		from = span.Before(window.Lo)
	}
	return round, from, span.Before(window.Hi)
}

func (p *post) begin(first int64) (bool, error) {
	p.first, p.near, p.depth = first, p.team.Near(), int(min(p.domains.Rounds(), int64(len(p.ring))))
	if p.apart {
		p.near = p.near[slices.Index(p.near, p.rank):][:1]
	}
	p.seat, _ = slices.BinarySearch(p.near, p.rank)
	p.stream = fabric.Stream{Group: p.team.Group(), Bell: p.bell(p.seat), Paced: p.domains.Rounds() > int64(len(p.ring))}
	p.member = member{pending: p.pending[:0], sendsRuns: p.shape().sendsRuns}
	for i := range p.ring {
		p.ring[i].next = 0
	}
	if p.counted {
		for i := range p.claims {
			p.claims[i].offered, p.claims[i].taken = false, false
		}
		return true, nil
	}
	p.claim()
	var laid team.Notice
	var err error
	if len(p.near) == 1 {
		laid, err = p.lead()
	} else if laid, err = p.team.Confer(p.own.Notice, p.lead); laid.Size > 0 {
		p.shared.bytes = p.memory().Bytes(laid.Offset, laid.Size)
	}
	if err != nil || laid.Size == 0 {
		return false, err
	}
	p.table, p.cells = &shm.Cast[table](p.shared.bytes, 1)[0], shm.Cast[cell](p.shared.bytes[tableSize:], int(laid.Items))
	p.outbox = p.shared.bytes[p.outboxStart(len(p.cells)):]
	return true, nil
}

// claim lists this rank's segments in the lap, and finds the next lap's first round.
func (p *post) claim() {
	share, count := &p.req.Share, p.domains.Count()
	p.listed = p.listed[:0]
	first, last := 0, -1
	if lo, hi := share.File.Bounds(); lo < hi {
		first, last = p.domains.Reach(fdomain.Range{Lo: lo, Hi: hi})
	}
	for domain, rounds := first, LapRounds(p.domains); domain <= last; domain++ {
		round, from, to := NextSegment(share.File, p.domains, domain, p.first)
		for ; round-p.first < rounds && round != team.None; round, from, to = NextSegment(share.File, p.domains, domain, round+1) {
			if to == from {
				continue
			}
			c := claim{index: int32(int(round-p.first)*count + domain), from: from, to: to}
			c.description = segmentHead + share.File.Slice(from, to).Shift(-p.domains.Window(domain, round).Lo).FragmentBound()
			if p.manner(p.seatOf(domain) >= 0) == packed {
				c.data = to - from
			}
			p.listed = append(p.listed, c)
		}
		p.lap.Least = min(p.lap.Least, round)
	}
	slices.SortFunc(p.listed, func(a, b claim) int { return int(a.index - b.index) })
	size := int64(len(p.listed)) * claimSize
	if p.domain >= 0 {
		size += int64(p.depth) * p.stageRoom()
	}
	if p.own.Items = int64(len(p.listed)); p.allocate(&p.own, size) {
		p.claims = claimsIn(p.own.bytes, p.own.Items)
		copy(p.claims, p.listed)
	} else {
		p.own.Items = -1
	}
}

func (p *post) manner(local bool) manner {
	if local && (!p.req.Write || !p.inOrder) || !local && p.sendsRuns {
		return placed
	}
	return packed
}

func claimsIn(b []byte, n int64) []claim {
	return shm.Cast[claim](b[int64(len(b))-n*claimSize:], int(n))
}

// lead lays the lap out. An empty notice says that it cannot run as it is.
func (p *post) lead() (_ team.Notice, err error) {
	stages := int(LapRounds(p.domains)) * p.domains.Count()
	p.loads, p.sizes = slices.Grow(p.loads[:0], stages+1)[:stages+1], slices.Grow(p.sizes[:0], stages)[:stages]
	clear(p.loads)
	clear(p.sizes)
	verdict, limit := &p.loads[stages], messageLimit(p.plan, p.domains.Stage())+leastSegment*int64(p.team.Group().Size())
	cells, largest, total := p.count()
	outbox := min(total, max(largest, min(limit, outboxStages*p.domains.Stage())))
	p.unbounded = p.unbounded || p.schedule.Route == aggregator.ByHost
	if largest > limit && !p.unbounded {
		verdict.carried = (largest-1)/limit + 1
	} else if cells < 0 || !p.allocate(&p.shared, p.outboxStart(cells)+outbox) {
		verdict.messages = 1
	}
	leaders := p.team.Leaders()
	if p.apart {
		leaders = p.team.Group()
	}
	if leaders != nil && p.schedule.Route != aggregator.ByHost {
		err = leaders.Allreduce(context.Background(), unsafe.Slice((*byte)(unsafe.Pointer(&p.loads[0])), uintptr(stages+1)*unsafe.Sizeof(load{})), addLoads)
	}
	for _, l := range p.loads[:stages] {
		if l.carried > limit && !p.unbounded {
			verdict.carried = max(verdict.carried, (l.carried-1)/limit+1)
		}
	}
	p.lap.Most = verdict.carried
	if verdict.messages > 0 {
		p.lap.Flags |= short
	}
	if err != nil || *verdict != (load{}) {
		return team.Notice{}, team.Lost(err)
	}
	p.layOut(cells, outbox)
	return p.shared.Notice, nil
}

// outboxStages is how many stages' worth of messages a host may have on their way.
const outboxStages = 4

// messageLimit is the room for a host's messages, and for those that come for one stage.
func messageLimit(p *plan.Plan, stage int64) int64 { return max(p.MemoryLimit/4, 2*stage) }

// Footprint returns about the most that a process holds for a call whose runs are
// not tiny and do not overlap: its stages, what comes for them, and what its host sends.
func Footprint(p *plan.Plan, stage, rounds int64, hosts int) int64 {
	if hosts == 1 {
		return min(rounds, ringStages) * stage
	}
	return 2*min(rounds, ringStages)*stage + min(outboxStages*stage, messageLimit(p, stage))
}

func addLoads(left, right []byte) {
	n := len(left) / int(unsafe.Sizeof(load{}))
	sums := shm.Cast[load](left, n)
	for i, l := range shm.Cast[load](right, n) {
		if s := &sums[i]; i < n-1 {
			*s = load{s.messages + l.messages, s.carried + l.carried, s.bytes + l.bytes}
		} else {
			*s = load{messages: max(s.messages, l.messages), carried: max(s.carried, l.carried)}
		}
	}
}

// count adds up the host's claims, and gives each its place in its message, in
// rank order. It returns the number of cells, or -1 if a rank lacks memory, and their sizes.
func (p *post) count() (cells int, largest, total int64) {
	for seat := range p.near {
		b, n := p.blockOf(seat)
		if n < 0 {
			return -1, 0, 0
		}
		for claims, i := claimsIn(b, n), 0; i < len(claims); i++ {
			claim := &claims[i]
			c := &p.sizes[claim.index]
			claim.at, claim.dataAt = c.descriptions, c.data
			c.members, c.descriptions, c.data = c.members+1, c.descriptions+claim.description, c.data+claim.data
			p.loads[claim.index].bytes += claim.to - claim.from
		}
	}
	for i := range p.sizes {
		c := &p.sizes[i]
		if c.seat = int32(p.seatOf(i % p.domains.Count())); c.seat < 0 && c.members > 0 {
			p.loads[i].messages, p.loads[i].carried = 1, c.size()
		}
		if c.seat >= 0 || c.members > 0 {
			cells, largest, total = cells+1, max(largest, c.size()), total+c.size()
		}
	}
	return cells, largest, total
}

// layOut fills the table with the cells in use, and tells each claim its own.
func (p *post) layOut(n int, outbox int64) {
	clear(p.shared.bytes[:p.outboxStart(n)])
	p.shared.Items = int64(n)
	cells, start, n := shm.Cast[cell](p.shared.bytes[tableSize:], n), int64(0), 0
	last := slices.Grow(p.turns[:0], len(p.near))[:len(p.near)]
	for seat := range last {
		last[seat] = turn{before: [2]int32{-1, -1}}
	}
	for i := range p.sizes {
		from := &p.sizes[i]
		if from.seat < 0 && from.members == 0 {
			continue
		}
		c := &cells[n]
		c.load, c.index, c.members, c.seat, c.descriptions, c.data = p.loads[i], int32(i), from.members, from.seat, from.descriptions, from.data
		if start%outbox+c.size() > outbox {
			start += outbox - start%outbox
		}
		c.start, start = start, start+c.size()
		if c.bytes == 0 {
			c.done.Store(true)
		} else if c.seat >= 0 {
			t := &last[c.seat]
			c.place, c.before = t.place, t.before[t.place]
			t.before[t.place], t.place = int32(n), (t.place+1)%int64(p.depth)
		}
		from.index, n = int32(n), n+1
	}
	p.turns = last
	for seat := range p.near {
		for claims, i := claimsIn(p.blockOf(seat)), 0; i < len(claims); i++ {
			claims[i].cell = p.sizes[claims[i].index].index
		}
	}
}

// turn is where an aggregator has come to in its ring.
type turn struct {
	place  int64
	before [2]int32
}

// shrink makes the stages so many times smaller, and returns what a round has become.
func (p *post) shrink(round, times int64) int64 {
	const smallest = 64
	for ; times > 1 && !p.unbounded; times = (times + 1) / 2 {
		if p.unbounded = p.domains.Stage() <= smallest || !p.domains.Halve(); !p.unbounded {
			round *= 2
		}
	}
	return round
}

func (p *post) outboxStart(cells int) int64 { return (tableSize + int64(cells)*cellSize + 63) &^ 63 }

// stageRoom is the memory for one stage: whole pages, and no more than the call needs.
func (x *Exchange) stageRoom() int64 {
	return (min(x.schedule.Domains.Stage(), x.sum.Data.Range.Len()) + 4095) &^ 4095
}

// seatOf returns the seat of a domain's aggregator, or -1 if it is on another host.
func (p *post) seatOf(domain int) int {
	if seat, here := slices.BinarySearch(p.near, p.schedule.Aggregator(domain)); here {
		return seat
	}
	return -1
}

func (p *post) memory() *shm.Memory { return p.team.Group().Endpoint().Memory() }

func (p *post) allocate(b *block, size int64) (ok bool) {
	if b.Size, b.bytes = size, nil; len(p.near) == 1 || size == 0 {
		b.heap = slices.Grow(b.heap[:0], int(size)+8)
		b.bytes = b.heap[:size]
		return true
	}
	if b.Offset, b.owned = p.memory().Alloc(size); b.owned {
		b.bytes = p.memory().Bytes(b.Offset, size)
	}
	return b.owned
}

// blockOf returns a seat's stages and claims, and the number of those.
func (p *post) blockOf(seat int) ([]byte, int64) {
	if seat == p.seat {
		return p.own.bytes, p.own.Items
	}
	n := p.team.Posted(seat)
	if n.Size == 0 || n.Items < 0 {
		return nil, n.Items
	}
	return p.memory().Bytes(n.Offset, n.Size), n.Items
}

// end keeps shared memory after a lost lap, since other ranks may still use it.
func (p *post) end() {
	p.abandon()
	p.counted = false
	for _, b := range [...]*block{&p.own, &p.shared} {
		if b.owned && p.team.Group().Endpoint().Context().Err() == nil {
			p.memory().Free(b.Offset)
		}
		*b = block{heap: b.heap}
	}
	p.claims, p.table, p.cells, p.outbox, p.stream = nil, nil, nil, nil, fabric.Stream{}
}
