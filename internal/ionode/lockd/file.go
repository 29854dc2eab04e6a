package lockd

import (
	"cmp"
	"os"
	"slices"
	"sync"
)

type mode int

const (
	reading mode = iota
	writing
	modes
)

// state is what a request is waiting for.
type state int

const (
	behindThisNode state = iota
	behindOtherNode
	held
)

type request struct {
	span
	mode mode
	wake chan struct{} // its state may have changed

	// The file's mutex guards the rest.
	held    bool
	streak  int   // hand-overs that led to it since the node last looked for a claim
	claimed int64 // how much of its range, from lo, it has claimed
}

func (r *request) conflicts(other *request) bool {
	return r.overlaps(other.span) && (r.mode == writing || other.mode == writing)
}

func (r *request) claim() span { return span{r.lo, r.lo + r.claimed} }

// file is the locks on one file. Whenever mu is free, the node holds in the file
// system exactly the ranges in held, and the claims of those in blocked.
type file struct {
	table *Table
	users int // guarded by the table's mutex

	mu      sync.Mutex
	system  system
	held    []*request
	blocked []*request // in order of arrival
}

func (f *file) enqueue(r *request, from *os.File) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.system.prepare(r.mode, from)
	if err == nil {
		f.blocked = append(f.blocked, r)
		f.table.waiting.Add(1)
	}
	return err
}

// advance takes r as far as it can go now.
func (f *file) advance(r *request, claim bool) (state, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case r.held:
		return held, nil
	case !f.isNext(r):
		return behindThisNode, nil
	}
	granted, err := f.handOver(r, nil)
	if !granted && err == nil {
		granted, err = f.acquire(r)
	}
	switch {
	case granted:
		return held, err
	case claim && err == nil:
		err = f.extendClaim(r)
	}
	return behindOtherNode, err
}

// isNext reports whether nothing in this node stands before r. Once true, that
// stays true: whatever conflicts with r and comes later waits for it.
func (f *file) isNext(r *request) bool {
	earlier := f.blocked[:slices.Index(f.blocked, r)]
	return !slices.ContainsFunc(f.held, r.conflicts) && !slices.ContainsFunc(earlier, r.conflicts)
}

// handOver grants r if the node has its range already, through the held locks
// and the one that is leaving, if any.
func (f *file) handOver(r, leaving *request) (bool, error) {
	var have []span
	streak := 0
	count := func(h *request) {
		if h != nil && h.mode == r.mode && h.overlaps(r.span) {
			have, streak = append(have, h.span), max(streak, h.streak+1)
		}
	}
	count(leaving)
	for _, h := range f.held {
		count(h)
	}
	if len(r.without(have)) > 0 {
		return false, nil
	}
	if streak > MaxHandOvers {
		if yield, err := f.mustYield(r); yield || err != nil {
			return false, err
		}
		streak = 0
	}
	r.streak = streak
	f.table.handOvers.Add(1)
	return true, f.grant(r)
}

// acquire grants r if the file system does.
func (f *file) acquire(r *request) (bool, error) {
	if yield, err := f.mustYield(r); yield || err != nil {
		return false, err
	}
	if ok, err := f.system.lock(r.mode, r.span); !ok {
		return false, err
	}
	return true, f.grant(r)
}

// mustYield reports whether another node has a claim that conflicts with r.
func (f *file) mustYield(r *request) (bool, error) {
	if r.claim() == r.span {
		return false, nil
	}
	_, found, err := f.system.obstacle(r.mode, r.image())
	return found, err
}

// extendClaim claims r's range up to the first claim of another node.
func (f *file) extendClaim(r *request) error {
	for want := (span{r.claim().hi, r.hi}).image(); want.lo < want.hi; {
		start, found, err := f.system.obstacle(r.mode, want)
		if err != nil {
			return err
		}
		if found {
			want.hi = min(start, want.hi-1) // it need not be the lowest, so look again
			continue
		}
		ok, err := f.system.lock(r.mode, want)
		if ok {
			r.claimed += want.hi - want.lo
		}
		return err
	}
	return nil
}

func (f *file) grant(r *request) error {
	r.held = true
	f.held = append(f.held, r)
	f.table.grants.Add(1)
	return f.unblock(r)
}

// unblock takes r off the blocked list, and gives up its claim.
func (f *file) unblock(r *request) error {
	f.blocked = remove(f.blocked, r)
	f.table.waiting.Add(-1)
	if r.claimed == 0 {
		return nil
	}
	var others []span // readers' claims can overlap
	for _, b := range f.blocked {
		others = append(others, b.claim().image())
	}
	return f.system.unlock(r.mode, r.claim().image().without(others))
}

// withdraw ends r, whether it is held or blocked.
func (f *file) withdraw(r *request) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var leaving *request
	if r.held {
		leaving, f.held = r, remove(f.held, r)
	} else {
		err = f.unblock(r)
	}
	for _, w := range slices.Clone(f.blocked) {
		if !w.conflicts(r) || !f.isNext(w) {
			continue
		}
		_, failure := f.handOver(w, leaving)
		err = cmp.Or(err, failure)
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
	if !r.held {
		return err
	}
	var kept []span
	for _, h := range f.held {
		if h.overlaps(r.span) {
			kept = append(kept, h.span)
		}
	}
	return cmp.Or(err, f.system.unlock(r.mode, r.without(kept)))
}

func remove(list []*request, r *request) []*request {
	i := slices.Index(list, r)
	return slices.Delete(list, i, i+1)
}
