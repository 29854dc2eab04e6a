package exchange

import (
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/layout/chunk"
)

// lent is a goroutine rank's share, which others use from the call's first
// reduction until its last. The padding keeps neighbours off its cache lines.
type lent struct {
	listio.Share
	_ [88]byte
}

// heap is the carrier among goroutine ranks. An aggregator copies straight
// between their buffers and its stages, so they have nothing to do or to count.
type heap struct {
	*loop
	cursors []cursor
	next    int64 // the first byte that any rank has left
	woken   chan struct{}
}

// cursor is how far an aggregator has come in one rank's share.
type cursor struct {
	share *listio.Share
	done  int64 // data bytes
	next  int64 // file offset of the next one, or team.None
}

func (c *cursor) seek(offset int64) {
	if c.done, c.next = c.share.File.Before(offset), team.None; c.done < c.share.File.Len() {
		c.next = c.share.File.Offset(c.done)
	}
}

func (h *heap) begin(int64) (bool, error) {
	domain := h.domains.Domain(h.domain)
	h.cursors, h.next = h.cursors[:0], team.None
	for i := range h.shares {
		if c := (cursor{share: &h.shares[i].Share}); c.share.File.Len() > 0 {
			if c.seek(domain.Lo); c.next < domain.Hi {
				h.cursors, h.next = append(h.cursors, c), min(h.next, c.next)
			}
		}
	}
	if h.depth = 1; h.behind {
		h.depth = len(h.ring)
	}
	return true, nil
}

func (h *heap) contribute() (busy, done bool) { return false, true }

// assign skips the stages that nobody touches, and lists the others' parts in rank order.
func (h *heap) assign(s *stage) bool {
	for s.parts = s.parts[:0]; !h.halted() && h.next < min(h.domains.Domain(h.domain).Hi, h.lap.FileEnd); {
		window := h.domains.Window(h.domain, h.domains.RoundAt(h.domain, h.next))
		h.next = team.None
		for i := range h.cursors {
			c := &h.cursors[i]
			if c.next < window.Lo {
				c.seek(window.Lo)
			}
			if from := c.done; c.next < window.Hi {
				c.seek(window.Hi)
				s.parts = append(s.parts, c.share.Slice(from, c.done))
			}
			h.next = min(h.next, c.next)
		}
		if len(s.parts) > 0 {
			h.open(s, s.work.Buffer(window.Len()), window)
			return true
		}
	}
	return false
}

func (h *heap) gather(s *stage) bool {
	var bytes int64
	for i := range s.parts {
		bytes += s.parts[i].File.Len()
	}
	if size := int64(len(s.Image)); !h.req.Write && bytes >= size { // holes are unlikely, and to read one does no harm
		s.Mark(chunk.Contiguous(s.Origin, size))
		return true
	}
	for i := range s.parts {
		if s.Mark(s.parts[i].File); h.req.Write {
			s.parts[i].Put(s.Image, s.Origin)
		}
	}
	return true
}

func (h *heap) deliver(s *stage) bool {
	for i := 0; i < len(s.parts) && !h.req.Write; i++ {
		part := &s.parts[i]
		if s.end != team.None {
			*part = part.Within(0, s.end)
		}
		part.Take(s.Image, s.Origin)
	}
	clear(s.parts)
	return true
}

func (h *heap) halted() bool { return h.err != nil || h.team.Failing() }

func (h *heap) halt() {} // the others see it when this rank comes to the reduction

func (h *heap) wait() error {
	<-h.woken
	return nil
}

func (h *heap) wake() {
	select {
	case h.woken <- struct{}{}:
	default:
	}
}

func (h *heap) end() { clear(h.cursors) }
