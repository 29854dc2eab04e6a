package team

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
)

// How long a goroutine rank looks for the end of a meeting before it parks.
// Parking an otherwise idle thread costs more than a whole small call.
const (
	spinsPerYield = 200
	yieldsAlone   = 200 // every rank has a core
	yieldsCrowded = 4   // a few ranks share each core
	crowd         = 16  // past this many ranks for each core, yielding is only a detour
)

// table is where goroutine ranks meet.
type table struct {
	over    atomic.Uint32 // meetings that have ended
	failing atomic.Bool
	_       [cacheLine]byte
	arrived atomic.Int64
	_       [cacheLine]byte

	spins, yields int
	seats         []place

	mu     sync.Mutex // guards closed, and each place's parked and (once it has arrived) err
	closed bool       // the last rank has read the places
	sum    Tally
	cause  error
}

type place struct {
	tally  Tally
	err    error
	parked bool
	wake   chan struct{}
	_      [cacheLine]byte
}

func newTable(ranks int) *table {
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
	return b
}

func (t *Team) atTable(ctx context.Context, tally *Tally, err error, last Errand, mayLeave bool) (cause, broken error) {
	b, rank := t.table, t.group.Rank()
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
	b.closed = false
	b.over.Add(1)
	for i := range b.seats {
		if s := &b.seats[i]; s.parked {
			s.parked = false
			s.wake <- struct{}{}
		}
	}
	b.mu.Unlock()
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
	b, world := t.table, t.group.Endpoint().Context()
	s := &b.seats[t.group.Rank()]
	b.mu.Lock()
	over := b.over.Load() != t.meeting
	s.parked = !over
	b.mu.Unlock()
	if over {
		return nil
	}
	for canceled := ctx.Done(); ; canceled = nil {
		var err error
		select {
		case <-s.wake:
			return nil
		case <-canceled:
			err = Canceled(ctx)
		case <-world.Done():
			err = Lost(context.Cause(world))
		}
		b.mu.Lock()
		inTime := s.parked && !b.closed
		if inTime && s.err == nil {
			s.err = err
			b.failing.Store(true)
		}
		// Once the run has failed, the last rank may have died in its errand.
		leave := inTime && mayLeave || s.parked && world.Err() != nil
		if leave {
			s.parked = false
		}
		b.mu.Unlock()
		if leave {
			return err
		}
	}
}
