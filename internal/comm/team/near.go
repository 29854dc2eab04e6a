package team

import (
	"sync/atomic"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/shm"
)

// This file has what processes that are all on one host share without asking a
// server. Unlike the rest of a Team, it is safe for concurrent use.

// commons is the hall's part of it.
type commons struct {
	counter, tickets atomic.Int64
	changed          shm.Bell // a claim has
}

// claim is a seat's lock. Locks are granted in the order of their tickets.
type claim struct {
	ticket, lo, hi atomic.Int64
	exclusive      atomic.Bool
}

const unclaimed, drawing = 0, -1

// Counter returns a word that starts at 0, or nil unless all ranks are processes
// that share memory. Only then do Lock and Unlock work.
func (t *Team) Counter() *atomic.Int64 {
	if t.room == nil || t.hosts > 1 {
		return nil
	}
	return &t.room.hall.counter
}

// Lock waits for every earlier lock that it conflicts with. A process has one at a time.
func (t *Team) Lock(r fdomain.Range, exclusive bool) error {
	t.locking.Lock()
	h, mine := t.room.hall, &t.room.seats[t.room.mine].claim
	mine.lo.Store(r.Lo)
	mine.hi.Store(r.Hi)
	mine.exclusive.Store(exclusive)
	mine.ticket.Store(drawing)
	ticket := h.tickets.Add(1)
	mine.ticket.Store(ticket)
	h.changed.Ring()
	for i := 0; i < len(t.room.seats); {
		rung, c := h.changed.Load(), &t.room.seats[i].claim
		// If the range is already that of a later claim, the earlier one is gone.
		switch theirs := c.ticket.Load(); {
		case theirs == unclaimed || theirs >= ticket:
			i++
		case theirs != drawing && (!exclusive && !c.exclusive.Load() || !r.Overlaps(fdomain.Range{Lo: c.lo.Load(), Hi: c.hi.Load()})):
			i++
		default:
			if err := t.group.Endpoint().Await(&h.changed, rung, true); err != nil {
				t.Unlock()
				return Lost(err)
			}
		}
	}
	return nil
}

// Unlock ends this process's lock.
func (t *Team) Unlock() {
	t.room.seats[t.room.mine].claim.ticket.Store(unclaimed)
	t.room.hall.changed.Ring()
	t.locking.Unlock()
}
