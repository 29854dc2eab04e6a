package aggregator

import (
	"cmp"
	"context"
	"slices"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/engine/listio"
)

// This file is the work of one round, between two meetings. A rank that fails
// still sends and receives all that the others count on.

// relayParcels sends this node's parcels, in one message each, to those
// aggregators on other nodes that this rank speaks to. For a read it sends the
// requests, and has the replies land in the outboxes.
func (r *rounds) relayParcels(round fdomain.Range, side int) {
	g := r.team.Group()
	r.parts, r.transfers = r.parts[:0], r.transfers[:0]
	r.joiner.reset(r.p.Stage())
	for domain := r.seat; domain < r.p.Count(); domain += len(r.neighbours()) {
		if r.local[domain] || r.p.Window(domain, round).Empty() {
			continue
		}
		to, start := r.common.aggregators[domain], len(r.parts)
		for seat := range r.neighbours() {
			if b := r.outbox(seat, side).parcel(domain, r.p.Count()); len(b) > 0 {
				r.parts = append(r.parts, b)
			}
		}
		end := len(r.parts)
		if !r.req.Write && end > start {
			for i := start; i < end; i++ {
				p, _, _ := cutParcel(r.parts[i], true)
				r.parts = append(r.parts, p.data)
				r.parts[i] = r.parts[i][:parcelHeader+len(p.fragment)]
			}
			r.transfers = append(r.transfers, g.StartRecv(to, tagReply, r.joiner.receiving(r.parts[end:])...))
		}
		r.transfers = append(r.transfers, g.StartSend(to, tagParcels, r.joiner.sending(r.parts[start:end])...))
	}
}

func (r *rounds) finishRelay() (err error) {
	for _, t := range r.transfers {
		_, failed := t.Wait(context.Background())
		err = cmp.Or(err, failed)
	}
	r.joiner.deliver()
	return team.Lost(err)
}

// receive lists one node's parcels for this aggregator. It keeps a message in
// space if it fits, and returns the space that is left.
func (r *rounds) receive(node, side int, stageSize int64, space []byte) ([]byte, error) {
	if node == r.home {
		for seat, rank := range r.neighbours() {
			if p, _, ok := cutParcel(r.outbox(seat, side).parcel(r.domain, r.p.Count()), true); ok || seat == r.seat {
				p.rank = rank
				r.parcels = append(r.parcels, p)
			}
		}
		return space, nil
	}
	message, err := r.team.Group().RecvGrow(context.Background(), r.relay(node, r.domain), tagParcels, space)
	if err != nil {
		return space, team.Lost(err)
	}
	if used := padded(int64(len(message))); used <= int64(len(space)) {
		space = space[used:]
	}
	r.parcels, err = appendParcels(r.parcels, message, r.req.Write, stageSize)
	return space, err
}

// stage returns this aggregator's stage for a round, if it has one.
func (r *rounds) stage(round fdomain.Range, w *listio.Workspace) (listio.Stage, bool) {
	if !r.serves() {
		return listio.Stage{}, false
	}
	window := r.p.Window(r.domain, round)
	if window.Empty() {
		return listio.Stage{}, false
	}
	if r.parcels = r.parcels[:0]; len(r.nodes) > 1 {
		r.inbox = sized(r.inbox, r.size)
	}
	return w.Stage(window.Lo, window.Hi, r.grain), true
}

func (r *rounds) writeRound(round fdomain.Range, side int, last bool) error {
	r.relayParcels(round, side)
	stage, ok := r.stage(round, r.work[0])
	if !ok {
		return r.finishRelay()
	}
	var err error
	space := r.inbox
	for node := range r.nodes {
		var failed error
		space, failed = r.receive(node, side, int64(len(stage.Image)), space)
		err = cmp.Or(err, failed)
		// Overlaps are settled in rank order, so a node's parcels can be put
		// away at once only if no lower rank is still to come.
		if r.inOrder || node == len(r.nodes)-1 {
			r.merge(&stage, round)
			r.parcels, space = r.parcels[:0], r.inbox
		}
	}
	if err := cmp.Or(err, r.finishRelay(), r.driver.wait()); err != nil {
		return err
	}
	// On a cache the node's aggregators overlap each other, and a stage is
	// best written by the core that filled it.
	if last || r.plan.Traits.Cached && r.p.Count() > 1 {
		return r.req.Target.Flush(r.ctx, &stage)
	}
	r.flushing, r.work[0], r.work[1] = stage, r.work[1], r.work[0]
	r.driver.start()
	return nil
}

func (r *rounds) merge(stage *listio.Stage, round fdomain.Range) {
	if !r.inOrder {
		slices.SortFunc(r.parcels, func(a, b parcel) int { return cmp.Compare(a.rank, b.rank) })
	}
	for _, p := range r.parcels {
		if p.rank != r.rank {
			stage.Cover.MarkFragment(p.fragment)
			p.fragment.Scatter(stage.Image, p.data)
		} else if own, ok := r.own(round); ok {
			stage.Mark(own.File)
			own.Put(stage.Image, stage.Origin)
		}
	}
}

// own returns this aggregator's piece of its own stage, if it has one.
func (r *rounds) own(round fdomain.Range) (listio.Share, bool) {
	if r.domain < r.first || r.domain > r.last {
		return listio.Share{}, false
	}
	part, _ := r.piece(r.domain, round)
	return part, part.File.Len() > 0
}

func (r *rounds) readRound(round fdomain.Range, side int) error {
	r.relayParcels(round, side)
	stage, ok := r.stage(round, r.work[0])
	if !ok {
		return r.finishRelay()
	}
	var err error
	space := r.inbox
	r.counts = r.counts[:0]
	for node := range r.nodes {
		var failed error
		space, failed = r.receive(node, side, int64(len(stage.Image)), space)
		err, r.counts = cmp.Or(err, failed), append(r.counts, len(r.parcels))
	}
	for _, p := range r.parcels {
		stage.Cover.MarkFragment(p.fragment)
	}
	own, hasOwn := r.own(round)
	if hasOwn {
		stage.Mark(own.File)
	}
	if err == nil {
		var end int64
		end, err = r.fetch(&stage)
		r.end = min(r.end, end)
	}
	start := 0
	for node, end := range r.counts {
		err = cmp.Or(err, r.answer(node, r.parcels[start:end], stage.Image))
		start = end
	}
	if hasOwn && err == nil {
		own = own.Within(0, r.end)
		own.Take(stage.Image, stage.Origin)
	}
	return cmp.Or(err, r.finishRelay())
}

// answer gives a node the data that its parcels ask for.
func (r *rounds) answer(node int, parcels []parcel, image []byte) error {
	if node == r.home || len(parcels) == 0 {
		for _, p := range parcels {
			p.fragment.Gather(p.data, image)
		}
		return nil
	}
	var size int64
	for _, p := range parcels {
		size += p.size
	}
	r.reply = sized(r.reply, max(size, int64(len(image))))[:size]
	rest := r.reply
	for _, p := range parcels {
		p.fragment.Gather(rest[:p.size], image)
		rest = rest[p.size:]
	}
	return team.Lost(r.team.Group().Send(context.Background(), r.relay(node, r.domain), tagReply, r.reply))
}
