package service

import (
	"slices"
)

type lock struct {
	Lock
	asker
	held bool
}

// lockTable holds a file's byte-range locks in the order in which they were
// asked for. A lock waits for every earlier one that it conflicts with, held
// or not, so nobody starves.
type lockTable struct {
	locks []*lock
}

func (t *lockTable) acquire(a asker, l *Lock) {
	t.locks = append(t.locks, &lock{Lock: *l, asker: a})
	t.tryToGrant(len(t.locks) - 1)
}

func (t *lockTable) tryToGrant(i int) {
	l := t.locks[i]
	for _, earlier := range slices.Backward(t.locks[:i]) {
		if (l.Exclusive || earlier.Exclusive) && l.Overlaps(earlier.Range) {
			return
		}
	}
	l.held = true
	l.reply(&Reply{})
}

// release ends a lock, or the wait for one.
func (t *lockTable) release(from int, token int64) {
	i := slices.IndexFunc(t.locks, func(l *lock) bool { return l.rank == from && l.Token == token })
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
