package team

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/comm/fabric"
)

// How long a goroutine rank looks for the end of a reduction before it parks.
// Parking an otherwise idle thread costs more than a whole small call.
const (
	spinsPerYield = 5000
	yieldsAlone   = 40 // every rank has a core
	yieldsCrowded = 4  // a few ranks share each core
	crowd         = 16 // past this many ranks for each core, yielding is only a detour
)

// table is where goroutine ranks meet.
type table struct {
	over    atomic.Uint32 // reductions that have ended
	failing atomic.Bool
	broken  atomic.Pointer[error] // why no reduction will ever end
	_       [cacheLine]byte
	arrived atomic.Int64
	_       [cacheLine]byte

	spins, yields int
	seats         []place
	sum           Summary
	cause         error

	mu      sync.Mutex // guards the rest, and the err of a place that has arrived
	closed  bool       // the last rank has read the places
	changed sync.Cond  // its Locker takes mu only on the way in
	// One watch stands for all ranks that have this context, so that thousands
	// need not queue on its channel.
	watched <-chan struct{}
	unwatch func() bool
	roll
}

type place struct {
	sum Summary
	err error
	_   [cacheLine]byte
}

// parking lets go of a mutex for a wait, and leaves it alone afterwards.
type parking struct{ *sync.Mutex }

func (parking) Lock() {}

func newTable(g *fabric.Group, same uint64) *table {
	ranks := g.Size()
	b := &table{seats: make([]place, ranks)}
	b.changed.L = parking{&b.mu}
	switch cores := runtime.GOMAXPROCS(0); {
	case ranks <= cores:
		b.spins, b.yields = spinsPerYield, yieldsAlone
	case ranks <= crowd*cores:
		b.yields = yieldsCrowded
	}
	b.callRoll(g, same)
	return b
}

func (t *Team) atTable(ctx context.Context, sum *Summary, err error, last Work, mayLeave bool) (cause, broken error) {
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
	t.reduction = b.over.Load()
	b.seats[rank].sum, b.seats[rank].err = *sum, err
	if err != nil {
		b.failing.Store(true)
	}
	if b.arrived.Add(1) == int64(len(b.seats)) {
		b.conclude(rank, last)
	} else if !b.glance(t.reduction) {
		if err := t.await(ctx, mayLeave); err != nil {
			t.behind = true
			return nil, err
		}
	}
	*sum = b.sum
	return b.cause, nil
}

// conclude ends the reduction; the last rank to arrive calls it.
func (b *table) conclude(rank int, last Work) {
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()

	b.sum, b.cause = b.seats[0].sum, nil
	for i := range b.seats {
		s := &b.seats[i]
		if i > 0 {
			b.sum.add(&s.sum)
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
	b.mu.Unlock()
	b.changed.Broadcast()
}

// rouseAll has the parked ranks look again at why they wait.
func (b *table) rouseAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.changed.Broadcast()
}

// glance waits a little, without parking, for the reduction to end.
func (b *table) glance(reduction uint32) bool {
	for range b.yields {
		for range b.spins {
			if b.over.Load() != reduction {
				return true
			}
		}
		runtime.Gosched()
		if b.over.Load() != reduction {
			return true
		}
	}
	return false
}

// await parks until the rank's last reduction is over. If ctx ends before the
// last rank arrives, that fails the reduction.
func (t *Team) await(ctx context.Context, mayLeave bool) error {
	b := t.table
	s := &b.seats[t.group.Rank()]
	for canceled := ctx.Done(); b.over.Load() == t.reduction; {
		b.mu.Lock()
		if b.over.Load() != t.reduction {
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
		if canceled == nil || canceled == b.watched {
			b.changed.Wait()
		} else {
			stop := context.AfterFunc(ctx, b.rouseAll)
			b.changed.Wait()
			stop()
		}
	}
	return nil
}
