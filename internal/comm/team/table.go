package team

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/comm/fabric"
)

// How long a goroutine rank looks for the end of a meeting before it parks.
// Parking an otherwise idle thread costs more than a whole small call.
const (
	spinsPerYield = 5000
	yieldsAlone   = 40 // every rank has a core
	yieldsCrowded = 4  // a few ranks share each core
	crowd         = 16 // past this many ranks for each core, yielding is only a detour
)

// table is where goroutine ranks meet.
type table struct {
	over    atomic.Uint32 // meetings that have ended
	failing atomic.Bool
	broken  atomic.Pointer[error] // why no meeting will ever end
	_       [cacheLine]byte
	arrived atomic.Int64
	_       [cacheLine]byte

	spins, yields int
	seats         []place
	sum           Tally
	cause         error

	mu            sync.Mutex // guards the rest, and the err of a place that has arrived
	closed        bool       // the last rank has read the places
	parked, spare []*place
	// One watch stands for all ranks that have this context, so that thousands
	// need not queue on its channel.
	watched <-chan struct{}
	unwatch func() bool
	roll
}

type place struct {
	tally Tally
	err   error
	wake  chan struct{} // may hold a stale token
	_     [cacheLine]byte
}

func (s *place) rouse() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func newTable(g *fabric.Group, same uint64) *table {
	ranks := g.Size()
	b := &table{seats: make([]place, ranks)}
	for i := range b.seats {
		b.seats[i].wake = make(chan struct{}, 1)
	}
	switch cores := runtime.GOMAXPROCS(0); {
	case ranks <= cores:
		b.spins, b.yields = spinsPerYield, yieldsAlone
	case ranks <= crowd*cores:
		b.yields = yieldsCrowded
	}
	b.callRoll(g, same)
	return b
}

func (t *Team) atTable(ctx context.Context, tally *Tally, err error, last Errand, mayLeave bool) (cause, broken error) {
	b, rank := t.table, t.group.Rank()
	if err := b.broken.Load(); err != nil {
		return nil, *err
	}
	if t.behind {
		if err := t.await(context.Background(), false); err != nil {
			return nil, err
		}
		t.behind = false
	}
	t.meeting = b.over.Load()
	b.seats[rank].tally, b.seats[rank].err = *tally, err
	if err != nil {
		b.failing.Store(true)
	}
	if b.arrived.Add(1) == int64(len(b.seats)) {
		b.conclude(rank, last)
	} else if !b.glance(t.meeting) {
		if err := t.await(ctx, mayLeave); err != nil {
			t.behind = true
			return nil, err
		}
	}
	*tally = b.sum
	return b.cause, nil
}

// conclude ends the meeting; the last rank to arrive calls it.
func (b *table) conclude(rank int, last Errand) {
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()

	b.sum, b.cause = b.seats[0].tally, nil
	for i := range b.seats {
		s := &b.seats[i]
		if i > 0 {
			b.sum.add(&s.tally)
		}
		if s.err != nil && b.cause == nil {
			b.sum.failed, b.cause = int64(i), s.err
		}
	}
	if b.cause != nil {
		b.failing.Store(false)
	}
	if last != nil && b.sum.sound() {
		if b.cause = last(&b.sum); b.cause != nil {
			b.sum.failed = int64(rank)
		}
	}

	b.arrived.Store(0)
	b.mu.Lock()
	parked := b.parked
	b.closed, b.parked, b.spare = false, b.spare[:0], parked
	b.over.Add(1)
	b.mu.Unlock()
	for _, s := range parked {
		s.rouse()
	}
}

// rouseAll has the parked ranks look again at why they wait.
func (b *table) rouseAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.parked {
		s.rouse()
	}
	b.parked = b.parked[:0]
}

// glance waits a little, without parking, for the meeting to end.
func (b *table) glance(meeting uint32) bool {
	for range b.yields {
		for range b.spins {
			if b.over.Load() != meeting {
				return true
			}
		}
		runtime.Gosched()
		if b.over.Load() != meeting {
			return true
		}
	}
	return false
}

// await parks until the rank's last meeting is over. If ctx ends before the
// last rank arrives, that fails the meeting.
func (t *Team) await(ctx context.Context, mayLeave bool) error {
	b := t.table
	s := &b.seats[t.group.Rank()]
	for canceled := ctx.Done(); b.over.Load() == t.meeting; {
		b.mu.Lock()
		if b.over.Load() != t.meeting {
			b.mu.Unlock()
			return nil
		}
		if err := b.broken.Load(); err != nil {
			b.mu.Unlock()
			return *err
		}
		if canceled != nil && ctx.Err() != nil {
			if canceled = nil; !b.closed {
				s.err = cmp.Or(s.err, Canceled(ctx))
				b.failing.Store(true)
				if err := s.err; mayLeave {
					b.mu.Unlock()
					return err
				}
			}
		}
		if canceled != nil && b.watched == nil {
			b.watched, b.unwatch = canceled, context.AfterFunc(ctx, b.rouseAll)
		}
		watched := canceled == nil || canceled == b.watched
		b.parked = append(b.parked, s)
		b.mu.Unlock()
		if watched {
			<-s.wake
			continue
		}
		select {
		case <-s.wake:
		case <-canceled:
		}
	}
	return nil
}
