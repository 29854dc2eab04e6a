package server

import (
	"cmp"
	"slices"
	"time"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/fdomain"
)

const (
	// tick is how often the list is traversed while ranks wait.
	tick = time.Millisecond
	// maxWait ends the wait under any policy, so that ranks which make
	// different calls come to the next meeting and hear of it.
	maxWait = 10 * time.Second
)

var errMixedAccess = fault.New(fault.NotSame, "some ranks read where others write; all must make the same calls in the same order")

// checkIn is one rank's entry for a collective call under a dispatch policy.
type checkIn struct {
	call        callKey
	rank        int
	policy      string
	patience    time.Duration
	hull        fdomain.Range
	bytes, runs int64
	tiling      [4]int64 // base, extent, from and to of its span of the file
	chunkMap    []byte   // encoded; for writes, and sent only when it has changed
	request     fabric.Request
}

// callKey names a collective call: all ranks count their calls alike.
type callKey struct {
	number int64
	write  bool
}

func (c *checkIn) message() *message {
	return &message{
		Kind: askCheckIn, Blobs: [][]byte{[]byte(c.policy), c.chunkMap},
		Numbers: append([]int64{
			c.call.number, flag(c.call.write), int64(c.rank), int64(c.patience), c.hull.Lo, c.hull.Hi, c.bytes, c.runs,
		}, c.tiling[:]...),
	}
}

func callOf(m *message) callKey { return callKey{m.number(0), m.number(1) != 0} }

func checkInOf(m *message) *checkIn {
	return &checkIn{
		call: callOf(m), rank: int(m.number(2)), policy: string(m.blob(0)), patience: time.Duration(m.number(3)),
		hull: fdomain.Range{Lo: m.number(4), Hi: m.number(5)}, bytes: m.number(6), runs: m.number(7),
		tiling: [4]int64{m.number(8), m.number(9), m.number(10), m.number(11)}, chunkMap: m.blob(1),
	}
}

// access is a collective call on the data access list. Its ranks are sent off
// in batches, one batch at a time.
type access struct {
	policy      Policy
	waiting     []*checkIn // by rank
	since       time.Time
	outstanding int
	running     []*checkIn
	done        []*checkIn // batches that have succeeded
	err         error
}

// accessList is a file's data access list.
type accessList struct {
	ranks  int
	tape   bool
	calls  map[callKey]*access
	maps   map[int][]byte // each rank's latest chunk map
	missed error          // of a write from which some ranks have returned with success
	wake   func()
	timer  *time.Timer
}

func (l *accessList) init(ep *fabric.Endpoint, file fabric.ID, ranks int) {
	l.ranks = ranks
	l.wake = func() { ep.Notify(ep.Rank(), (&message{Kind: askTick, File: file}).encode()) }
}

func (l *accessList) stop() {
	if l.timer != nil {
		l.timer.Stop()
	}
}

func (l *accessList) takeMissed() (err error) {
	err, l.missed = l.missed, nil
	return err
}

func (l *accessList) checkIn(r fabric.Request, m *message) {
	c := checkInOf(m)
	c.request = r
	if len(c.chunkMap) > 0 {
		put(&l.maps, c.rank, c.chunkMap)
	}
	c.chunkMap = l.maps[c.rank]
	if opposite := (callKey{c.call.number, !c.call.write}); l.calls[opposite] != nil {
		c.call, m.Err = opposite, cmp.Or(m.Err, errMixedAccess)
	}
	a := l.calls[c.call]
	if a == nil {
		a = &access{outstanding: l.ranks}
		a.policy, a.err = lookupPolicy(c.policy, c.patience)
		put(&l.calls, c.call, a)
	}
	if len(a.waiting) == 0 {
		a.since = time.Now()
	}
	at, _ := slices.BinarySearchFunc(a.waiting, c.rank, func(w *checkIn, rank int) int { return cmp.Compare(w.rank, rank) })
	a.waiting = slices.Insert(a.waiting, at, c)
	a.err = cmp.Or(a.err, m.Err)
	l.review(c.call, a)
}

// finish notes the end of a batch.
func (l *accessList) finish(m *message) {
	key := callOf(m)
	if a := l.calls[key]; a != nil {
		if m.Err == nil {
			a.done = append(a.done, a.running...)
		}
		a.running, a.err = nil, cmp.Or(a.err, m.Err)
		l.review(key, a)
	}
}

func (l *accessList) traverse() {
	l.timer = nil
	for key, a := range l.calls {
		l.review(key, a)
	}
}

// review updates a call's priority, and dispatches it if that is high enough.
func (l *accessList) review(key callKey, a *access) {
	switch {
	case a.err == nil && (a.running != nil || len(a.waiting) == 0):
	case a.err == nil && l.due(key, a):
		l.dispatch(key, a)
	case a.err == nil && l.timer == nil:
		l.timer = time.AfterFunc(tick, l.wake)
	}
	if a.err != nil {
		for _, c := range a.waiting {
			reply(c.request, &message{Err: a.err})
		}
		a.outstanding, a.waiting = a.outstanding-len(a.waiting), nil
	}
	if a.outstanding == 0 && a.running == nil {
		if key.write && len(a.done) > 0 {
			l.missed = cmp.Or(l.missed, a.err)
		}
		delete(l.calls, key)
	}
}

func (l *accessList) due(key callKey, a *access) (due bool) {
	p := Pending{Waited: time.Since(a.since), Outstanding: a.outstanding, Size: l.ranks, Write: key.write, Tape: l.tape}
	if len(a.waiting) == a.outstanding || p.Waited >= maxWait {
		return true
	}
	for _, c := range a.waiting {
		p.Ranks, p.Bytes, p.Runs = append(p.Ranks, c.rank), p.Bytes+c.bytes, p.Runs+c.runs
	}
	defer func() {
		if v := recover(); v != nil {
			a.err = fault.New(fault.Other, "the dispatch policy panicked: %v", v)
		}
	}()
	return a.policy(p) >= 1
}

// dispatch sends off the waiting ranks. Each is told who goes with it (nobody
// is named if all do), and where higher ranks have written already, so that
// overlaps come out as if all had gone together.
func (l *accessList) dispatch(key callKey, a *access) {
	a.running, a.waiting = a.waiting, nil
	a.outstanding -= len(a.running)
	var batch []int64
	if len(a.running) < l.ranks {
		for _, c := range a.running {
			batch = append(batch, int64(c.rank))
		}
	}
	for _, c := range a.running {
		m := &message{Numbers: append([]int64{int64(len(batch))}, batch...)}
		for _, earlier := range a.done {
			if key.write && earlier.rank > c.rank && earlier.hull.Overlaps(c.hull) {
				m.Numbers, m.Blobs = append(m.Numbers, earlier.tiling[:]...), append(m.Blobs, earlier.chunkMap)
			}
		}
		reply(c.request, m)
	}
}
