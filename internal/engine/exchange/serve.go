package exchange

import (
	"slices"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/layout/chunk"
)

// This file is the aggregator's side of the carrier among processes.

// arrivals is what has come for a stage.
type arrivals struct {
	cell      *cell
	next      int // where to look for this place's next cell
	inbox     []byte
	space     []byte             // what no message has taken of it
	transfers []*fabric.Transfer // first the messages, and later runs or replies
	segments  []segment
	senders   []sender
	received  bool // the messages are in
	served    bool // their data is in the stage, or has been sent
	marked    bool // so has that of this host, and the marks are made
}

type sender struct {
	rank, segments int
	data           int64
}

// assign posts all the stage's receives, so that they run while earlier stages are stored.
func (p *post) assign(s *stage) bool {
	for ; s.next < len(p.cells); s.next++ {
		c := &p.cells[s.next]
		if int(c.seat) != p.seat || int(c.place) != s.place || c.bytes == 0 {
			continue
		}
		p.open(s, p.image(c), p.window(c))
		s.inbox = slices.Grow(s.inbox[:0], int(c.carried))[:c.carried]
		s.arrivals = arrivals{cell: c, next: s.next + 1, inbox: s.inbox, space: s.inbox, transfers: s.transfers[:0], segments: s.segments[:0], senders: s.senders[:0]}
		for range c.messages {
			s.transfers = append(s.transfers, p.stream.RecvInto(messageTag(c.index), &s.space))
		}
		return true
	}
	return false
}

// settled reports whether a stage's transfers are done.
func settled(s *stage) bool {
	return !slices.ContainsFunc(s.transfers, func(t *fabric.Transfer) bool { return !t.Done() })
}

func (p *post) drained(s *stage) bool {
	if !settled(s) {
		return false
	}
	for _, t := range s.transfers {
		p.finish(t)
	}
	s.transfers = s.transfers[:0]
	return true
}

// receive lists the segments of other hosts, once all have come.
func (p *post) receive(s *stage) bool {
	if s.received || !settled(s) {
		return s.received
	}
	for _, t := range s.transfers {
		message, err := t.Message()
		from, before := sender{}, len(s.segments)
		if err == nil {
			s.segments, from.rank, from.data, err = appendSegments(s.segments, message, p.req.Write, int64(len(s.Image)))
		}
		if from.segments = len(s.segments) - before; err != nil {
			p.lose(err)
		}
		s.senders = append(s.senders, from)
	}
	s.transfers, s.received = s.transfers[:0], true
	return true
}

func (p *post) gather(s *stage) bool {
	c := s.cell
	if p.readsWhole(c) {
		s.Mark(chunk.Contiguous(s.Origin, int64(len(s.Image))))
		return true
	}
	if !p.receive(s) || c.offered.Load() < c.members {
		return false
	}
	if !s.marked {
		s.marked = true
		p.merge(s)
	}
	return p.drained(s)
}

// merge marks all segments, and for a write brings in the data that is not there yet.
// This host's ranks come to the stage in no order, so an overlap spoils it. The
// lap is then run again with all data packed, which is put in the order of the ranks.
func (p *post) merge(s *stage) {
	c, remote := s.cell, len(s.segments)
	message := p.message(c)
	if c.members > 0 {
		putNumbers(message, 0, c.descriptions)
		var err error
		if s.segments, _, _, err = appendSegments(s.segments, message, p.req.Write, 0); err != nil {
			p.lose(err)
		}
	}
	for _, g := range s.segments {
		if s.Cover.MarkFragment(g.fragment); g.manner == halted {
			p.halt()
		}
	}
	switch {
	case !p.req.Write:
		return
	case p.inOrder:
		slices.SortFunc(s.segments, func(a, b segment) int { return a.rank - b.rank })
	case !p.halted() && s.Cover.Count() < c.bytes:
		p.lap.Flags |= overlapped
		p.halt()
	}
	for i, g := range s.segments {
		if g.manner == packed && !p.halted() {
			g.fragment.Scatter(s.Image, g.data)
		} else if g.manner == placed && i < remote {
			for at, length := range g.fragment.All() {
				s.transfers = append(s.transfers, p.stream.Recv(runTag(c.index, g.rank), s.Image[at:at+length]))
			}
		}
	}
}

func (p *post) deliver(s *stage) bool {
	c := s.cell
	if !p.req.Write {
		if !c.ready.Load() {
			c.end = s.end
			p.announce(&c.ready)
		}
		if !s.served && p.receive(s) {
			s.served = true
			p.answer(s)
		}
		if !s.served || !p.drained(s) || c.taken.Load() < c.members {
			return false
		}
	}
	p.announce(&c.done)
	return true
}

// answer sends other hosts what they have asked of a stage.
func (p *post) answer(s *stage) {
	segments, found := s.segments, s.Image[:min(s.end-s.Origin, int64(len(s.Image)))]
	for _, to := range s.senders {
		if int64(len(s.space)) < replyHead+to.data {
			p.lose(errDamaged)
			return
		}
		reply := s.space[:replyHead+to.data]
		putNumbers(reply, s.end)
		data := reply[replyHead:]
		for _, g := range segments[:to.segments] {
			if g.manner == packed {
				g.fragment.Gather(data, s.Image)
			} else {
				for at, length := range g.fragment.All() {
					run := found[min(at, int64(len(found))):min(at+length, int64(len(found)))]
					s.transfers = append(s.transfers, p.stream.Send(g.rank, runTag(s.cell.index, g.rank), run))
				}
			}
			data = data[g.size:]
		}
		if segments, s.space = segments[to.segments:], s.space[len(reply):]; to.data > 0 {
			s.transfers = append(s.transfers, p.stream.Send(to.rank, replyTag(s.cell.index), reply))
		}
	}
}
