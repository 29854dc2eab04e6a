package server

import (
	"cmp"
	"hash/fnv"
	"path"
	"slices"
	"time"

	"github.com/collio/collio/fdomain"
)

// Of returns the rank, among so many that open a file, whose server controls it.
// Only the last element of the name counts, so that ranks which reach one file
// through different directories still agree.
func Of(name string, ranks int) int {
	h := fnv.New64a()
	h.Write([]byte(path.Base(name)))
	return int(h.Sum64() >> 8 % uint64(max(ranks, 1))) // FNV's lowest bits depend on the lowest bits of its input alone
}

// Entry is one rank's part in a call: so many bytes and runs within a range.
type Entry struct {
	Rank        int
	Range       fdomain.Range
	Bytes, Runs int64
}

// maxWait ends the wait under any policy, so that ranks which make different
// calls come to hear of it.
const maxWait = 10 * time.Second

// List is the data access list of one collective call. Set its fields, and then
// check each of the ranks in once.
type List struct {
	Ranks       int
	Write, Tape bool
	Policy      Policy // nil waits for all

	waiting, running, done []Entry
	since                  time.Time
	gone                   int
}

// CheckIn adds a rank to those that wait.
func (l *List) CheckIn(e Entry, now time.Time) {
	if len(l.waiting) == 0 {
		l.since = now
	}
	at, _ := slices.BinarySearchFunc(l.waiting, e.Rank, func(w Entry, rank int) int { return cmp.Compare(w.Rank, rank) })
	l.waiting = slices.Insert(l.waiting, at, e)
}

// Dispatch returns the waiting ranks, in order, if it is time for them to go: if
// no batch is running, and nobody else is to come, the policy says so, or they
// have waited for 10 seconds. Finish must follow a batch.
func (l *List) Dispatch(now time.Time) []Entry {
	p := Pending{Waited: now.Sub(l.since), Outstanding: l.Ranks - l.gone, Size: l.Ranks, Write: l.Write, Tape: l.Tape}
	if l.running != nil || len(l.waiting) == 0 {
		return nil
	}
	if len(l.waiting) < p.Outstanding && p.Waited < maxWait {
		for _, e := range l.waiting {
			p.Ranks, p.Bytes, p.Runs = append(p.Ranks, e.Rank), p.Bytes+e.Bytes, p.Runs+e.Runs
		}
		if due := l.Policy != nil && l.Policy(p) >= 1; !due {
			return nil
		}
	}
	l.running, l.waiting, l.gone = l.waiting, nil, l.gone+len(l.waiting)
	return l.running
}

// Finish notes that the running batch has ended.
func (l *List) Finish() { l.done, l.running = append(l.done, l.running...), nil }

// Ahead returns the higher ranks that have finished writing in e's range. Its
// rank leaves their bytes out, so that overlaps end as if all had gone together.
func (l *List) Ahead(e Entry) (ranks []int) {
	for _, earlier := range l.done {
		if l.Write && earlier.Rank > e.Rank && earlier.Range.Overlaps(e.Range) {
			ranks = append(ranks, earlier.Rank)
		}
	}
	return ranks
}
