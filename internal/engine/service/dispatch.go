package service

import (
	"cmp"
	"sync"
	"time"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/registry"
	"github.com/collio/collio/server"
)

// tick is how often the lists are looked at while ranks wait.
const tick = time.Millisecond

// Policies are those that the hint collio_dispatch can name. Waiting for all needs
// no data access list, because the check-ins combine in a reduction.
var Policies = registry.New[server.Policy]("dispatch policy", "wait_all", "eager")

// LookupPolicy returns the policy that a hint names, or nil to wait for all.
func LookupPolicy(name string, patience time.Duration) (server.Policy, error) {
	switch name {
	case "":
		return nil, nil
	case "eager":
		return server.Eager(patience), nil
	}
	return Policies.Get("collio_dispatch", name)
}

// access is a collective call under a dispatch policy.
type access struct {
	list    server.List
	waiting map[int]asker
	spans   map[int]Span
	left    int // ranks that have had no answer
	running bool
	wrote   bool // some have returned with success
	err     error
}

// accessLists are those of one file's calls.
type accessLists struct {
	mu     *sync.Mutex // the server's
	ranks  int
	tape   bool
	calls  map[CallKey]*access
	maps   map[int][]byte // each rank's latest chunk map
	missed error          // of a write from which some ranks have returned with success
	timer  *time.Timer
}

func (l *accessLists) stop() {
	if l.calls = nil; l.timer != nil {
		l.timer.Stop()
	}
}

func (l *accessLists) takeMissed() (err error) {
	err, l.missed = l.missed, nil
	return err
}

func (l *accessLists) checkIn(from asker, c CheckIn) {
	if len(c.Span.Map) > 0 {
		put(&l.maps, c.Rank, c.Span.Map)
	}
	if opposite := (CallKey{c.Call.Number, !c.Call.Write}); l.calls[opposite] != nil {
		c.Call, c.Err = opposite, cmp.Or(c.Err, fault.New(fault.NotSame, "some ranks read where others write; all must make the same calls in the same order"))
	}
	a := l.calls[c.Call]
	if a == nil {
		a = &access{list: server.List{Ranks: l.ranks, Write: c.Call.Write, Tape: l.tape}, left: l.ranks}
		a.list.Policy, a.err = LookupPolicy(c.Policy, c.Patience)
		put(&l.calls, c.Call, a)
	}
	c.Span.Map, a.err = l.maps[c.Rank], cmp.Or(a.err, c.Err)
	put(&a.waiting, c.Rank, from)
	put(&a.spans, c.Rank, c.Span)
	a.list.CheckIn(c.Entry, time.Now())
	l.review(c.Call, a)
}

func (l *accessLists) finish(f *Finished) {
	if a := l.calls[f.Call]; a != nil {
		a.list.Finish()
		a.running, a.wrote, a.err = false, a.wrote || f.Call.Write && f.Err == nil, cmp.Or(a.err, f.Err)
		l.review(f.Call, a)
	}
}

func (l *accessLists) traverse() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timer = nil
	for key, a := range l.calls {
		l.review(key, a)
	}
}

// review sends off the ranks that are due, or all that wait if the call has failed.
func (l *accessLists) review(key CallKey, a *access) {
	var ranks []int
	batch := a.due()
	for i := 0; i < len(batch) && len(batch) < l.ranks; i++ {
		ranks = append(ranks, batch[i].Rank)
	}
	for _, e := range batch {
		r := &Reply{Batch: ranks}
		for _, rank := range a.list.Ahead(e) {
			r.Masks = append(r.Masks, a.spans[rank])
		}
		a.running = true
		a.answer(e.Rank, r)
	}
	if a.err != nil {
		for rank := range a.waiting {
			a.answer(rank, &Reply{Err: a.err})
		}
	}
	switch {
	case a.running:
	case a.left == 0:
		if delete(l.calls, key); a.wrote {
			l.missed = cmp.Or(l.missed, a.err)
		}
	case len(a.waiting) > 0 && l.timer == nil:
		l.timer = time.AfterFunc(tick, l.traverse)
	}
}

func (a *access) due() []server.Entry {
	defer func() {
		if v := recover(); v != nil {
			a.err = fault.New(fault.Other, "the dispatch policy panicked: %v", v)
		}
	}()
	if a.err != nil {
		return nil
	}
	return a.list.Dispatch(time.Now())
}

func (a *access) answer(rank int, r *Reply) {
	a.waiting[rank].reply(r)
	delete(a.waiting, rank)
	a.left--
}
