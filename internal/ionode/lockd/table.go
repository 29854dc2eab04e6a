package lockd

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/storage"
)

const (
	// MaxHandOvers is how many times in a row a range changes hands within a node
	// before the node looks whether another is waiting.
	MaxHandOvers = 16
	// DefaultRetry is the longest delay between two tries at the file system.
	DefaultRetry = 4 * time.Millisecond
)

// Stats counts what a table has done.
type Stats struct {
	Grants    int64
	HandOvers int64 // grants of a range that the node held already
	Calls     int64 // to the file system's locks, of every kind
	Waiting   int64 // requests that are blocked now
}

// Table is the locks of one node. It is safe for concurrent use.
type Table struct {
	retry                             time.Duration
	grants, handOvers, calls, waiting atomic.Int64

	mu    sync.Mutex
	files map[identity]*file // those with a lock or a request
}

// identity is the same for all the names of a file.
type identity struct{ device, inode uint64 }

// NewTable returns a table that waits at most retry between two tries.
func NewTable(retry time.Duration) *Table {
	return &Table{retry: retry, files: map[identity]*file{}}
}

// Stats returns the counts so far.
func (t *Table) Stats() Stats {
	return Stats{Grants: t.grants.Load(), HandOvers: t.handOvers.Load(), Calls: t.calls.Load(), Waiting: t.waiting.Load()}
}

// Handle is one client's way to the locks of a file.
type Handle struct {
	table *Table
	os    *os.File
	id    identity
}

// Handle returns a handle on f, which must stay open while a Lock is waiting.
func (t *Table) Handle(f *os.File, info fs.FileInfo) Handle {
	st := info.Sys().(*syscall.Stat_t)
	return Handle{t, f, identity{uint64(st.Dev), st.Ino}} //nolint:unconvert // int32 on some systems
}

// Lock waits for a lock on e, which must be valid. The file must be open for
// writing if the lock is exclusive, and for reading if not. Call unlock once.
func (h Handle) Lock(ctx context.Context, e storage.Extent, exclusive bool) (unlock func() error, err error) {
	if e.Length == 0 {
		return func() error { return nil }, nil
	}
	r := &request{span: spanOf(e), wake: make(chan struct{}, 1)}
	if exclusive {
		r.mode = writing
	}
	f := h.table.join(h.id)
	if err := f.enqueue(r, h.os); err != nil {
		h.table.leave(h.id, f)
		return nil, err
	}
	unlock = func() error {
		defer h.table.leave(h.id, f)
		return f.withdraw(r)
	}
	if err := h.table.await(ctx, f, r); err != nil {
		return nil, errors.Join(err, unlock())
	}
	return unlock, nil
}

// await returns nil once r is held.
func (t *Table) await(ctx context.Context, f *file, r *request) error {
	var refused time.Time // when another node first stood in the way
	for delay := t.retry / 16; ; {
		// A node that has just had its turn claims again only after those that were
		// waiting have had time to.
		claim := !refused.IsZero() && time.Since(refused) > 2*t.retry
		state, err := f.advance(r, claim)
		if err != nil || state == held {
			return err
		}
		var again <-chan time.Time
		if state == behindOtherNode {
			if refused.IsZero() {
				refused = time.Now()
			}
			again = time.After(delay - rand.N(delay/2+1)) // nodes must not fall into step
			delay = min(2*delay+1, t.retry)
		}
		select {
		case <-r.wake:
		case <-again:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (t *Table) join(id identity) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.files[id]
	if f == nil {
		f = &file{table: t, system: system{calls: &t.calls, fds: [modes]int{-1, -1}}}
		t.files[id] = f
	}
	f.users++
	return f
}

func (t *Table) leave(id identity, f *file) {
	t.mu.Lock()
	f.users--
	last := f.users == 0
	if last {
		delete(t.files, id)
	}
	t.mu.Unlock()
	if last {
		f.system.close()
	}
}
