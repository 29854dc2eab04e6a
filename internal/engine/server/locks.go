package server

import (
	"slices"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/fdomain"
)

type lock struct {
	fdomain.Range
	request         fabric.Request
	token           int64
	exclusive, held bool
}

// lockTable holds a file's byte-range locks in the order in which they were
// asked for. A lock waits for every earlier one that it conflicts with, held
// or not, so nobody starves.
type lockTable struct {
	locks []*lock
}

func (t *lockTable) acquire(r fabric.Request, m *message) {
	t.locks = append(t.locks, &lock{
		Range:   fdomain.Range{Lo: m.number(1), Hi: m.number(2)},
		request: r, token: m.number(0), exclusive: m.number(3) != 0,
	})
	t.tryToGrant(len(t.locks) - 1)
}

func (t *lockTable) tryToGrant(i int) {
	l := t.locks[i]
	for _, earlier := range slices.Backward(t.locks[:i]) {
		if (l.exclusive || earlier.exclusive) && l.Overlaps(earlier.Range) {
			return
		}
	}
	l.held = true
	reply(l.request, &message{})
}

// release ends a lock, or the wait for one.
func (t *lockTable) release(from int, token int64) {
	i := slices.IndexFunc(t.locks, func(l *lock) bool { return l.request.From == from && l.token == token })
	if i < 0 {
		return
	}
	gone := t.locks[i]
	t.locks = slices.Delete(t.locks, i, i+1)
	for ; i < len(t.locks); i++ {
		if l := t.locks[i]; !l.held && l.Overlaps(gone.Range) {
			t.tryToGrant(i)
		}
	}
}
