package aggregator

import (
	"cmp"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/fdomain"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/layout/chunk"
)

// lent is a goroutine rank's share, which others use from its check-in until
// the call's last meeting. The padding keeps neighbours off its cache lines.
type lent struct {
	listio.Share
	_ [88]byte
}

// lane is the state of one goroutine that works through a file domain.
type lane struct {
	cursors []cursor
	parts   []listio.Share
}

// cursor is how far a lane has come in one rank's share.
type cursor struct {
	share *listio.Share
	done  int64 // data bytes
	next  int64 // file offset of the next one, or team.None
}

func (c *cursor) seek(done int64) {
	c.done, c.next = done, team.None
	if done < c.share.File.Len() {
		c.next = c.share.File.Offset(done)
	}
}

// lend is the exchange among goroutine ranks. It needs no rounds: each
// aggregator goes through its domain at its own pace.
func (x *Exchange) lend(p fdomain.Partition, grain int64) (end int64, err error) {
	end = team.None
	if x.domain >= 0 && x.domain < p.Count() {
		seat := x.takeSeat()
		x.expect(p.Domain(x.domain))
		// Aggregators on a cache overlap each other. Otherwise a second lane
		// fills one stage while the first is with the driver.
		if p.Domain(x.domain).Len() > p.Stage() && (!x.plan.Traits.Cached || p.Count() == 1) {
			end, err = x.serveInTwoLanes(p, grain)
		} else {
			end, err = x.serve(&p, x.domain, grain, 0, 1)
		}
		x.leaveSeat(seat)
	}
	return x.conclude(end, err)
}

// secondLane is the driver goroutine that takes every other stage.
type secondLane struct {
	driver
	p          fdomain.Partition
	grain, end int64
}

func (x *Exchange) serveInTwoLanes(p fdomain.Partition, grain int64) (int64, error) {
	if x.second == nil {
		x.second = new(secondLane)
		x.second.init(func() (err error) {
			x.second.end, err = x.serve(&x.second.p, x.domain, x.second.grain, 1, 2)
			return err
		})
	}
	x.second.p, x.second.grain = p, grain
	x.second.start()
	end, err := x.serve(&p, x.domain, grain, 0, 2)
	err = cmp.Or(err, x.second.wait())
	return min(end, x.second.end), err
}

// serve moves every lanes-th stage of a domain, skipping those that nobody
// touches. It returns the end of the file if it meets it.
func (x *Exchange) serve(p *fdomain.Partition, domain int, grain int64, id, lanes int64) (int64, error) {
	l, w := &x.lanes[id], listio.NewWorkspace()
	defer w.Release()
	defer func() { clear(l.parts[:cap(l.parts)]) }()
	whole := p.Domain(domain)
	for next := l.start(x.common.shares, whole); next < whole.Hi && !x.team.Failing(); {
		if x.ctx.Err() != nil {
			return 0, team.Canceled(x.ctx)
		}
		depths := p.StageAt(p.DepthAt(domain, next))
		if depths.Lo/p.Stage()%lanes != id {
			depths = p.StageAt(depths.Hi)
		}
		window := p.Window(domain, depths)
		if window.Empty() {
			break
		}
		next = l.advance(window)
		stage := w.Stage(window.Lo, window.Hi, grain)
		if end, err := x.moveStage(&stage, l.parts); end != team.None || err != nil {
			return end, err
		}
	}
	return team.None, nil
}

// start finds the shares that reach into a domain, and their first byte in it.
func (l *lane) start(shares []lent, domain fdomain.Range) (first int64) {
	l.cursors, first = l.cursors[:0], team.None
	for i := range shares {
		c := cursor{share: &shares[i].Share}
		if c.share.File.Len() == 0 {
			continue
		}
		if c.seek(c.share.File.Before(domain.Lo)); c.next < domain.Hi {
			l.cursors, first = append(l.cursors, c), min(first, c.next)
		}
	}
	return first
}

// advance sets parts to the shares' pieces in window, in rank order, and
// returns the first byte after it that any rank touches.
func (l *lane) advance(window fdomain.Range) (next int64) {
	l.parts, next = l.parts[:0], team.None
	for i := range l.cursors {
		c := &l.cursors[i]
		if c.next < window.Hi {
			from := c.done
			if c.next < window.Lo {
				from = c.share.File.Before(window.Lo)
			}
			if c.seek(c.share.File.Before(window.Hi)); c.done > from {
				l.parts = append(l.parts, c.share.Slice(from, c.done))
			}
		}
		next = min(next, c.next)
	}
	return next
}

func (x *Exchange) moveStage(stage *listio.Stage, parts []listio.Share) (int64, error) {
	var bytes int64
	for i := range parts {
		bytes += parts[i].File.Len()
	}
	if size := int64(len(stage.Image)); !x.req.Write && bytes >= size {
		// Holes are unlikely, and to read one does no harm.
		stage.Mark(chunk.Contiguous(stage.Origin, size))
	} else {
		for i := range parts {
			stage.Mark(parts[i].File)
		}
	}
	if x.req.Write {
		for i := range parts {
			parts[i].Put(stage.Image, stage.Origin)
		}
		return team.None, x.req.Target.Flush(x.ctx, stage)
	}
	end, err := x.fetch(stage)
	if err != nil {
		return end, err
	}
	for i := range parts {
		if end != team.None {
			parts[i] = parts[i].Within(0, end)
		}
		parts[i].Take(stage.Image, stage.Origin)
	}
	return end, nil
}

// fetch reads a stage, and returns the end of the file if it meets it.
func (x *Exchange) fetch(stage *listio.Stage) (int64, error) {
	end, short, err := x.req.Target.Fetch(x.ctx, stage)
	if !short {
		end = team.None
	}
	return end, err
}
