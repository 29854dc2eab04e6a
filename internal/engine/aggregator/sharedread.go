package aggregator

import (
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
)

// readShared reads a range that is mostly wanted, among the processes of one
// node. The aggregators read whole stages into their outboxes, and each rank
// takes its bytes straight from there, so no rank has to say what it wants.
func (r *rounds) readShared(start int64) error {
	var err error
	for side, round := 0, r.p.StageAt(start); round.Lo < r.p.Depth(); side, round = side^1, r.p.StageAt(round.Hi) {
		if r.serves() {
			err = r.readWhole(r.p.Window(r.domain, round), side)
		}
		tally := team.Blank(0)
		if _, err := r.meet(&tally, err); err != nil {
			return err
		}
		for domain := r.first; domain <= r.last; domain++ {
			if part, origin := r.piece(domain, round); part.File.Len() > 0 {
				part = part.Within(0, r.end)
				image, _ := r.sharedStage(domain, side)
				part.Take(image, origin)
			}
		}
	}
	return r.team.Agree(r.ctx, nil)
}

func (r *rounds) readWhole(window fdomain.Range, side int) error {
	image, _ := r.sharedStage(r.domain, side)
	image = image[:window.Len()]
	if window.Lo = max(window.Lo, r.sum.Lo); window.Empty() || window.Lo >= r.end {
		return nil
	}
	got, err := r.req.Target.ReadRange(r.ctx, r.work[0], image[int64(len(image))-window.Len():], window.Lo)
	if got < window.Len() {
		r.end = window.Lo + got
	}
	return err
}
