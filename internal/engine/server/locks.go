package server

import (
	"slices"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/fdomain"
)

type lockFlags int64

const (
	lockExclusive lockFlags = 1 << iota
	lockRewrite             // for a read-modify-write, if the server finds that safe
)

type lock struct {
	fdomain.Range
	request  fabric.Request
	token    int64
	flags    lockFlags
	held     bool
	rewrites bool
}

// lockTable holds a file's byte-range locks in the order in which they were
// asked for. A lock waits for every earlier one that it conflicts with, held
// or not, so nobody starves.
type lockTable struct {
	locks []*lock
	claim *claim
}

func (t *lockTable) acquire(r fabric.Request, m *message) {
	t.locks = append(t.locks, &lock{
		Range:   fdomain.Range{Lo: m.number(1), Hi: m.number(2)},
		request: r, token: m.number(0), flags: lockFlags(m.number(3)),
	})
	t.tryToGrant(len(t.locks) - 1)
}

func (t *lockTable) tryToGrant(i int) {
	l := t.locks[i]
	for _, earlier := range slices.Backward(t.locks[:i]) {
		if (l.flags|earlier.flags)&lockExclusive != 0 && l.Overlaps(earlier.Range) {
			return
		}
	}
	l.held = true
	l.rewrites = l.flags&lockRewrite != 0 && t.claim.beginRewrite()
	reply(l.request, &message{Numbers: []int64{flag(l.rewrites)}})
}

// release ends a lock, or the wait for one.
func (t *lockTable) release(from int, token int64) {
	i := slices.IndexFunc(t.locks, func(l *lock) bool { return l.request.From == from && l.token == token })
	if i < 0 {
		return
	}
	gone := t.locks[i]
	t.locks = slices.Delete(t.locks, i, i+1)
	t.end(gone)
	for ; i < len(t.locks); i++ {
		if l := t.locks[i]; !l.held && l.Overlaps(gone.Range) {
			t.tryToGrant(i)
		}
	}
}

func (t *lockTable) releaseAll() {
	for _, l := range t.locks {
		t.end(l)
	}
	t.locks = nil
}

func (t *lockTable) end(l *lock) {
	if l.rewrites {
		t.claim.endRewrite()
	}
}

// claim counts how often the job has one file open for writing. Separate opens
// do not see each other's locks, so a read-modify-write is safe only while
// there is just one, and a second waits until none is under way.
type claim struct {
	writers, rewrites int
	waiting           []fabric.Request
}

func claimMessage(k kind, name string) *message {
	return &message{Kind: k, Blobs: [][]byte{[]byte(name)}}
}

// beginRewrite reports whether a read-modify-write is safe, and if so counts it.
func (c *claim) beginRewrite() bool {
	if c == nil || c.writers != 1 {
		return false
	}
	c.rewrites++
	return true
}

func (c *claim) endRewrite() {
	c.rewrites--
	c.admit()
}

func (c *claim) admit() {
	if c.rewrites > 0 {
		return
	}
	for _, r := range c.waiting {
		reply(r, &message{})
	}
	c.waiting = nil
}

func (v *service) claim(r fabric.Request, name string) {
	c := v.claims[name]
	if c == nil {
		c = new(claim)
		put(&v.claims, name, c)
	}
	c.writers++
	c.waiting = append(c.waiting, r)
	c.admit()
}

// unclaim ends an open or a rewrite. Different ranks report them, so a file's
// last rewrite may be heard of after its close.
func (v *service) unclaim(k kind, name string) {
	c := v.claims[name]
	switch {
	case c == nil:
		return
	case k == askRewritten:
		c.endRewrite()
	default:
		c.writers--
	}
	if c.writers == 0 && c.rewrites == 0 {
		delete(v.claims, name)
	}
}
