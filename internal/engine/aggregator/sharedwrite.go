package aggregator

import (
	"cmp"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
)

// writeShared writes among the processes of one node with a single copy: the
// stages lie in the aggregators' outboxes, each rank puts its bytes straight
// there, and its parcels only say which they are.
//
// The ranks come to a stage in no order, so an aggregator that finds an overlap
// does not write the stage. writeShared then returns that round, for ordinary
// parcels to go on from. Otherwise it returns the empty range.
func (r *rounds) writeShared(round fdomain.Range) (fdomain.Range, error) {
	var (
		before fdomain.Range
		found  team.Flags
		err    error
	)
	for side := 0; ; side ^= 1 {
		tally := team.Blank(0)
		if !round.Empty() {
			r.pack(round, side)
			err = cmp.Or(err, r.putAll(round, side))
			tally = r.propose(round.Hi)
		}
		tally.Flags |= found
		next, failed := r.meet(&tally, err)
		switch {
		case failed != nil || tally.Flags&overlapped == 0 && round.Empty():
			return fdomain.Range{}, failed
		case tally.Flags&overlapped != 0:
			return before, nil
		}
		found, err = r.flushShared(round, side)
		before, round = round, next
	}
}

// sharedStage returns the image of a domain's stage, and the latch that keeps
// two ranks from fighting over its cache lines. They end the aggregator's outbox.
func (r *rounds) sharedStage(domain, side int) ([]byte, *fabric.Latch) {
	rest := r.outbox(r.common.aggregators[domain], side)[r.stageStart():]
	return rest[fabric.LatchSize:], fabric.LatchAt(rest)
}

// openLatches readies this rank's two outboxes, which hold what an earlier call left.
func (r *rounds) openLatches(outboxes []byte) {
	if r.direct {
		clear(outboxes[r.stageStart():][:fabric.LatchSize])
		clear(outboxes[r.size+r.stageStart():][:fabric.LatchSize])
	}
}

// parcelRoom returns how much of an outbox the table and the parcels may fill.
func (r *rounds) parcelRoom() int64 {
	if !r.direct {
		return r.size
	}
	return r.stageStart()
}

func (r *rounds) stageStart() int64 {
	return (r.size - r.p.Stage() - fabric.LatchSize) &^ (fabric.LatchSize - 1)
}

// putAll copies this rank's pieces of a round into the stages. It leaves those
// that are in use until last, and its own, so that it writes it from its cache.
func (r *rounds) putAll(round fdomain.Range, side int) error {
	r.later = r.later[:0]
	for i, n := 0, r.last-r.first+1; i < n; i++ {
		r.later = append(r.later, r.first+(r.rank+1+i)%n)
	}
	for i, first := 0, len(r.later); i < len(r.later); i++ {
		domain := r.later[i]
		part, origin := r.piece(domain, round)
		if part.File.Len() == 0 {
			continue
		}
		image, latch := r.sharedStage(domain, side)
		if i >= first {
			if err := latch.Take(r.team.Group().Endpoint()); err != nil {
				return team.Lost(err)
			}
		} else if !latch.TryTake() {
			r.later = append(r.later, domain)
			continue
		}
		part.Put(image, origin)
		latch.Release()
	}
	return nil
}

// flushShared writes this aggregator's stage, unless its pieces overlap.
func (r *rounds) flushShared(round fdomain.Range, side int) (team.Flags, error) {
	if !r.serves() || r.p.Window(r.domain, round).Empty() {
		return 0, nil
	}
	window := r.p.Window(r.domain, round)
	image, _ := r.sharedStage(r.domain, side)
	stage := r.work[0].StageOver(image[:window.Len()], window.Lo, r.grain)
	var bytes int64
	for seat := range r.neighbours() {
		if p, _, ok := cutParcel(r.outbox(seat, side).parcel(r.domain, r.p.Count()), false); ok {
			stage.Cover.MarkFragment(p.fragment)
			bytes += p.size
		}
	}
	if own, ok := r.own(round); ok {
		stage.Mark(own.File)
		bytes += own.File.Len()
	}
	if stage.Cover.Count() < bytes {
		return overlapped, nil
	}
	return 0, r.req.Target.Flush(r.ctx, &stage)
}
