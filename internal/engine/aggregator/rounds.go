package aggregator

import (
	"cmp"
	"encoding/binary"
	"math"
	"sync"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/engine/listio"
)

// slackPerDomain is outbox room for a domain's table entry and least parcel.
const slackPerDomain = 512

// rounds is the exchange among processes. In each round every aggregator moves
// at most one stage, at the same depths in all domains. A rank has two
// outboxes, so it packs one round while the aggregators work on the one
// before, and one meeting a round keeps them apart. That meeting also agrees
// on the next round: it starts at the first byte that any rank still has, and
// stops before any rank's outbox would overflow.
type rounds struct {
	*Exchange
	*routes
	p           fdomain.Partition
	grain       int64
	first, last int   // the domains that this rank's share reaches
	end         int64 // of the file, as far as it is known

	direct   bool     // ranks put their data in shared stages, and not in parcels
	size     int64    // of one outbox
	block    int64    // this rank's shared memory, or -1
	outboxes [][]byte // of this node's ranks, two each

	work     [2]*listio.Workspace
	driver   driver // writes the previous stage
	flushing listio.Stage

	// Kept from call to call.
	private, inbox, reply []byte
	joiner                joiner
	parcels               []parcel
	counts                []int // of parcels, up to and including each node
	later                 []int // domains
	parts                 [][]byte
	transfers             []*fabric.Transfer
}

var spareRounds = sync.Pool{New: func() any {
	r := new(rounds)
	r.driver.init(func() error { return r.req.Target.Flush(r.ctx, &r.flushing) })
	return r
}}

func (x *Exchange) post(p fdomain.Partition, grain int64) (int64, error) {
	r := spareRounds.Get().(*rounds)
	r.Exchange, r.routes, r.end, r.block = x, x.routesFor(true), team.None, -1
	r.p, r.grain = p, grain
	r.first, r.last = 0, -1
	if span := x.req.Share.File; span.Len() > 0 {
		lo, hi := span.Bounds()
		r.first, r.last = r.p.Reach(fdomain.Range{Lo: lo, Hi: hi})
	}
	r.work = [2]*listio.Workspace{listio.NewWorkspace(), listio.NewWorkspace()}
	err := r.run()
	end := r.end
	r.release()
	return end, err
}

func (r *rounds) release() {
	if r.block >= 0 {
		r.team.Group().Endpoint().Free(r.block)
	}
	r.work[1].Release()
	r.work[0].Release()
	r.Exchange, r.routes, r.work, r.flushing = nil, nil, [2]*listio.Workspace{}, listio.Stage{}
	clear(r.parcels[:cap(r.parcels)])
	spareRounds.Put(r)
}

// serves reports whether this rank has a domain in this call.
func (r *rounds) serves() bool { return r.domain >= 0 && r.domain < r.p.Count() }

func (r *rounds) run() error {
	if r.serves() {
		r.expect(r.p.Domain(r.domain))
	}
	// An outbox takes twice a rank's fair share of a round. Its size depends
	// on the plan alone, so that every call finds the same block again.
	stage, domains := r.p.Stage(), int64(len(r.common.aggregators))
	r.size = padded(max(2*stage, 4<<10)) + slackPerDomain*domains
	r.direct = r.req.Write && len(r.nodes) == 1 && len(r.neighbours()) > 1 && r.plan.Traits.Cached
	round, err := r.open()
	if err == nil && r.direct {
		round, err = r.writeShared(round)
		if r.direct = false; err == nil && !round.Empty() {
			tally := r.propose(round.Lo) // parcels with their data may not all fit
			round, err = r.meet(&tally, nil)
		}
	}
	if err != nil {
		return err
	}
	if !r.req.Write && len(r.nodes) == 1 && r.sum.Bytes >= (r.sum.Hi-r.sum.Lo)/2 {
		return r.readShared(round.Lo)
	}

	var before fdomain.Range
	for side := 0; !round.Empty(); side ^= 1 {
		r.pack(round, side)
		tally := r.propose(round.Hi)
		next, failed := r.meet(&tally, err)
		if failed != nil {
			// Nobody may go on to its next call while a stage is still being written.
			_ = r.team.Agree(r.ctx, r.driver.wait()) // the first error is the one to report
			return failed
		}
		r.unpack(before, side^1)
		if r.req.Write {
			err = r.writeRound(round, side, next.Empty())
		} else {
			err = r.readRound(round, side)
		}
		if next.Empty() {
			r.end, err = r.conclude(r.end, cmp.Or(err, r.driver.wait()))
			if err == nil {
				r.unpack(round, side)
			}
		}
		before, round = round, next
	}
	return err
}

// open sets up the outboxes, in shared memory if all ranks get some, and
// agrees on the first round.
func (r *rounds) open() (fdomain.Range, error) {
	ep, tally := r.team.Group().Endpoint(), r.propose(0)
	if len(r.neighbours()) > 1 {
		if block, ok := ep.Alloc(2 * r.size); ok {
			r.block = block
			r.team.Post(block)
			r.openLatches(ep.Bytes(block, 2*r.size))
		} else {
			tally.Flags |= noOutboxes
		}
	}
	round, err := r.meet(&tally, nil)
	if err != nil {
		return round, err
	}
	if tally.Flags&noOutboxes != 0 {
		r.routes = r.routesFor(false)
		if r.direct { // the round was cut for parcels without their data
			r.direct = false
			tally = r.propose(0)
			if round, err = r.meet(&tally, nil); err != nil {
				return round, err
			}
		}
	}
	r.outboxes = r.outboxes[:0]
	if len(r.neighbours()) == 1 {
		r.private = sized(r.private, 2*r.size)
		r.outboxes = append(r.outboxes, r.private)
		return round, nil
	}
	for seat := range r.neighbours() {
		r.outboxes = append(r.outboxes, ep.Bytes(r.team.Posted(seat), 2*r.size))
	}
	return round, nil
}

func sized(b []byte, n int64) []byte {
	if int64(cap(b)) < n {
		return make([]byte, n)
	}
	return b[:n]
}

func (r *rounds) outbox(seat, side int) outbox {
	return r.outboxes[seat][int64(side)*r.size:][:r.size:r.size]
}

// meet shares errors and the end of the file, and returns the next round.
func (r *rounds) meet(tally *team.Tally, err error) (fdomain.Range, error) {
	tally.Least[leastEnd] = r.end
	err = r.team.Meet(r.ctx, tally, err)
	r.end = tally.Least[leastEnd]
	return fdomain.Range{Lo: tally.Least[leastStart], Hi: tally.Least[leastStop]}, err
}

// piece returns the part of this rank's share at the given depths of a domain,
// and the offset at which that window starts.
func (r *rounds) piece(domain int, depths fdomain.Range) (listio.Share, int64) {
	window := r.p.Window(domain, depths)
	return r.req.Share.Within(window.Lo, window.Hi), window.Lo
}

// propose returns this rank's wish for the round that follows depth from.
func (r *rounds) propose(from int64) team.Tally {
	tally, start := team.Blank(0), int64(team.None)
	for domain := r.first; domain <= r.last; domain++ {
		if rest, _ := r.piece(domain, fdomain.Range{Lo: from, Hi: math.MaxInt64}); rest.File.Len() > 0 {
			if at := rest.File.Offset(0); at < r.end {
				start = min(start, r.p.DepthAt(domain, at))
			}
		}
	}
	if start == team.None {
		return tally
	}
	round := fdomain.Range{Lo: start, Hi: r.p.StageAt(start).Hi}
	for round.Len() > r.grain && !r.fits(round) {
		round.Hi = start + (round.Len()/r.grain+1)/2*r.grain
	}
	tally.Least[leastStart], tally.Least[leastStop] = round.Lo, round.Hi
	return tally
}

func (r *rounds) fits(round fdomain.Range) bool {
	need := 8 * int64(r.p.Count())
	for domain := r.first; domain <= r.last; domain++ {
		if part, origin := r.piece(domain, round); part.File.Len() > 0 && domain != r.domain {
			need += parcelBound(part.File.Shift(-origin), !r.direct)
		}
	}
	return need <= r.parcelRoom()
}

// pack fills an outbox with this rank's parcels for a round; for a read, their
// data is to come. An aggregator needs no parcel from itself.
func (r *rounds) pack(round fdomain.Range, side int) {
	ends, parcels := r.outbox(r.seat, side).table(r.p.Count())
	var used int64
	for domain := range r.p.Count() {
		if domain >= r.first && domain <= r.last && domain != r.domain {
			if part, origin := r.piece(domain, round); part.File.Len() > 0 {
				data, length := putParcel(parcels[used:], r.rank, part.File.Shift(-origin), !r.direct)
				if used += length; r.req.Write && !r.direct {
					part.Pack(data)
				}
			}
		}
		binary.LittleEndian.PutUint64(ends[8*domain:], uint64(used))
	}
}

// unpack delivers what the aggregators have read into an outbox.
func (r *rounds) unpack(round fdomain.Range, side int) {
	if r.req.Write || round.Empty() {
		return
	}
	for domain := r.first; domain <= r.last; domain++ {
		if p, _, ok := cutParcel(r.outbox(r.seat, side).parcel(domain, r.p.Count()), true); ok {
			part, _ := r.piece(domain, round)
			part = part.Within(0, r.end)
			part.Unpack(p.data)
		}
	}
}
