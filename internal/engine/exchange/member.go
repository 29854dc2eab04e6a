package exchange

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/shm"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
)

// member is a process's progress with its own share. For a stage on its host it
// copies its segment in or out itself. For another, it packs it into its host's
// message, which the last rank to do so sends.
type member struct {
	sendsRuns           bool
	nextOffer, nextTake int // the first claims that are not offered, and not taken
	retired             int // cells before this are done
	pending             []pendingTransfer
}

// pendingTransfer sets a flag of a cell when it is done, unless that is nil.
type pendingTransfer struct {
	*fabric.Transfer
	then *atomic.Bool
}

// lookahead is how many claims a rank tries, so that one slow aggregator does not stop it.
const lookahead = 8

func (p *post) contribute() (busy, done bool) {
	p.rung = p.stream.Bell.Load()
	if p.inTransit() {
		p.team.Group().Endpoint().Poll()
	}
	p.pending = slices.DeleteFunc(p.pending, func(t pendingTransfer) bool {
		if !t.Done() {
			return false
		}
		if p.finish(t.Transfer); t.then != nil {
			p.announce(t.then)
		}
		return true
	})
	// Requests are small, and go out as far ahead as there is room. Data goes a segment at a time.
	for i := p.nextOffer; i < min(len(p.claims), p.nextOffer+lookahead) && (!busy || !p.req.Write); i++ {
		if c := &p.claims[i]; !c.offered && p.offer(c) {
			c.offered, busy = true, true
		}
		for p.nextOffer < len(p.claims) && p.claims[p.nextOffer].offered {
			p.nextOffer++
		}
	}
	if p.req.Write {
		p.nextTake = p.nextOffer
	}
	for i := p.nextTake; i < min(len(p.claims), p.nextTake+lookahead) && !p.req.Write; i++ {
		if c := &p.claims[i]; c.offered && !c.taken && p.cells[c.cell].ready.Load() {
			p.take(c)
			c.taken, busy = true, true
			break
		}
	}
	for p.nextTake < len(p.claims) && p.claims[p.nextTake].taken {
		p.nextTake++
	}
	return busy, p.nextTake == len(p.claims) && len(p.pending) == 0
}

// offer describes a segment and, for a write, gives its data, if there is room yet.
func (p *post) offer(claim *claim) bool {
	c := &p.cells[claim.cell]
	window, local := p.window(c), c.seat >= 0
	if local && p.readsWhole(c) {
		return true
	}
	for p.retired < int(claim.cell) && p.cells[p.retired].done.Load() {
		p.retired++
	}
	how := p.manner(local)
	copies := local && how == placed && p.req.Write
	if c.start+c.size()-p.cells[p.retired].start > int64(len(p.outbox)) ||
		copies && (c.before >= 0 && !p.cells[c.before].done.Load() || !c.filling.CompareAndSwap(false, true)) {
		return false
	}
	if p.halted() {
		how = halted
	}
	part, message := p.req.Share.Slice(claim.from, claim.to), p.message(c)
	span := part.File.Shift(-window.Lo)
	describe(message[messageHead+claim.at:][:claim.description], p.rank, how, span, claim.data)
	switch {
	case how == packed && p.req.Write:
		part.Pack(message[messageHead+c.descriptions+claim.dataAt:])
	case how == placed && copies:
		part.Put(p.image(c)[:window.Len()], window.Lo)
	case how == placed && !local:
		p.startRuns(c, &part)
	}
	last := c.offered.Add(1) == c.members
	if copies {
		c.filling.Store(false)
	}
	switch {
	case last && local:
		p.bell(int(c.seat)).Ring()
	case last:
		p.send(c, message)
	case copies:
		p.announce(nil)
	}
	return true
}

// startRuns moves each run of a segment between the program's buffer and its place in the stage.
func (p *post) startRuns(c *cell, part *listio.Share) {
	data, _ := part.Piece()
	for _, length := range part.File.All() {
		if tag := runTag(c.index, p.rank); p.req.Write {
			p.track(p.stream.Send(p.aggregatorOf(c), tag, data[:length]), nil)
		} else {
			p.track(p.stream.Recv(tag, data[:length]), nil)
		}
		data = data[length:]
	}
}

func (p *post) send(c *cell, message []byte) {
	length, then := messageHead+c.descriptions, &c.ready
	putNumbers(message, int64(p.rank), c.descriptions)
	if p.req.Write {
		length, then = length+c.data, &c.done
	} else if c.data > 0 {
		p.track(p.stream.Recv(replyTag(c.index), message[length:][:replyHead+c.data]), then)
		then = nil
	}
	p.track(p.stream.Send(p.aggregatorOf(c), messageTag(c.index), message[:length]), then)
}

// take delivers a segment that has been read.
func (p *post) take(claim *claim) {
	c, part := &p.cells[claim.cell], p.req.Share.Slice(claim.from, claim.to)
	if window := p.window(c); c.seat >= 0 {
		part = part.Within(0, c.end)
		part.Take(p.image(c)[:window.Len()], window.Lo)
	} else if reply := p.message(c)[messageHead+c.descriptions:]; claim.data > 0 && !p.halted() {
		part = part.Within(0, number(reply, 0))
		part.Unpack(reply[replyHead+claim.dataAt:])
	}
	switch {
	case c.taken.Add(1) < c.members:
	case c.seat >= 0:
		p.bell(int(c.seat)).Ring()
	default:
		p.announce(&c.done)
	}
}

// readsWhole reports whether a stage is read without asking which bytes matter.
// Holes are then unlikely, and to read one does no harm.
func (p *post) readsWhole(c *cell) bool { return !p.req.Write && c.bytes >= p.window(c).Len() }

func (p *post) window(c *cell) fdomain.Range {
	return p.domains.Window(int(c.index)%p.domains.Count(), p.first+int64(int(c.index)/p.domains.Count()))
}

func (p *post) aggregatorOf(c *cell) int {
	return p.schedule.Aggregator(int(c.index) % p.domains.Count())
}

func (p *post) message(c *cell) []byte { return p.outbox[c.start%int64(len(p.outbox)):][:c.size()] }

func (p *post) image(c *cell) []byte {
	b, _ := p.blockOf(int(c.seat))
	return b[c.place*p.stageRoom():][:p.stageRoom()]
}

func (p *post) track(t *fabric.Transfer, then *atomic.Bool) {
	p.pending = append(p.pending, pendingTransfer{t, then})
}

// finish returns the length of a transfer. One that has failed leaves the ranks
// out of step, so that the run cannot go on.
func (p *post) finish(t *fabric.Transfer) int {
	n, err := t.Wait(context.Background())
	if err != nil {
		p.lose(err)
	}
	return n
}

func (p *post) lose(err error) {
	p.team.Group().Endpoint().Fail(err)
	p.fail(team.Lost(err))
}

// abandon waits until no transfer of a lost lap can touch a buffer.
func (p *post) abandon() {
	for _, t := range p.pending {
		_, _ = t.Wait(context.Background()) // the lap has its error
	}
	p.pending = p.pending[:0]
	for i := range p.ring {
		a := &p.ring[i].arrivals
		for _, t := range a.transfers {
			_, _ = t.Wait(context.Background())
		}
		a.transfers = a.transfers[:0]
	}
}

func (p *post) bell(seat int) *shm.Bell {
	if len(p.near) == 1 {
		return &p.alone
	}
	return p.team.Bell(seat)
}

// announce sets a flag, unless it is nil, and has the host's ranks look at the table again.
func (p *post) announce(flag *atomic.Bool) {
	if flag != nil {
		flag.Store(true)
	}
	for seat := range p.near {
		p.bell(seat).Ring()
	}
}

func (p *post) halted() bool { return p.table.halted.Load() }
func (p *post) halt()        { p.table.halted.Store(true) }
func (p *post) wake()        { p.stream.Bell.Ring() }

func (p *post) wait() error {
	return team.Lost(p.team.Group().Endpoint().Await(p.stream.Bell, p.rung, !p.inTransit()))
}

// inTransit reports whether this rank has transfers under way.
func (p *post) inTransit() bool {
	return len(p.pending)+len(p.ring[0].transfers)+len(p.ring[1].transfers) > 0
}
