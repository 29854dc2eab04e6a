// Package locks keeps notification locks: read and write locks on whole files that
// never time out. Instead a holder is told when it keeps another waiting, and may
// reduce its lock or refuse. One that does not answer can have its lock broken.
//
// Waiters are served in order of arrival, so readers cannot starve a writer. A lock
// is never raised, since two readers that both tried would wait for each other.
// The table lives in memory, and no call on it blocks.
package locks

import (
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/errno"
)

// Level is the strength of a lock.
type Level uint8

// Read locks share a file, and a write lock has it alone.
const (
	None Level = iota
	Read
	Write
)

func (l Level) String() string { return [...]string{"none", "read", "write"}[min(l, Write)] }

// beside is the highest level that another can hold beside l.
func (l Level) beside() Level { return Write - l }

// MaxLabel is the length of the longest label, in bytes.
const MaxLabel = 200

// Request asks for a lock.
type Request struct {
	Node, User uint64
	Level      Level
	Label      string // tells people who the holder is
	NoWait     bool
}

// State describes a lock. Its Level is None once it has ended.
type State struct {
	Request
	ID           uint64
	Held, Broken bool
	// Keep is the level that would keep nobody waiting. A holder is asked to reduce
	// its lock when Keep is less than Level.
	Keep  Level
	Since time.Time // of the grant, or for a waiter of the request
}

// Table holds the locks of every file. It is safe for concurrent use.
type Table struct {
	perUser int

	mu     sync.Mutex
	lastID uint64
	queues map[uint64][]*Lock // by node, in order of arrival: so holders come first
	counts map[uint64]int     // by user
}

// NewTable returns a table in which a user may hold or await perUser locks.
func NewTable(perUser int) *Table {
	return &Table{perUser: perUser, queues: map[uint64][]*Lock{}, counts: map[uint64]int{}}
}

// Lock is one holder's, or waiter's, place in a table.
type Lock struct {
	table   *Table
	changed chan struct{}
	state   State // under table.mu
}

// Set joins the queue for a file. The lock is held once its state says so. The
// caller must reduce it to None in the end, whether or not it came to be held.
func (t *Table) Set(r Request) (*Lock, error) {
	if r.Level != Read && r.Level != Write {
		return nil, errno.Errorf(syscall.EINVAL, "a lock is set to read or to write")
	}
	if len(r.Label) > MaxLabel {
		return nil, errno.Errorf(syscall.EINVAL, "a lock's label has at most %d bytes", MaxLabel)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts[r.User] >= t.perUser {
		return nil, errno.Errorf(syscall.ENOLCK, "this user holds or awaits %d locks, which is the limit (locks, under [limits])", t.perUser)
	}
	queue := t.queues[r.Node]
	if r.NoWait && slices.ContainsFunc(queue, func(l *Lock) bool { return l.state.Level > r.Level.beside() }) {
		return nil, errno.Errorf(syscall.EAGAIN, "the file is locked (see collio hsm lock list)")
	}
	t.lastID++
	t.counts[r.User]++
	l := &Lock{table: t, changed: make(chan struct{}, 1), state: State{Request: r, ID: t.lastID, Keep: r.Level, Since: time.Now()}}
	t.queues[r.Node] = append(queue, l)
	l.signal()
	t.settle(r.Node)
	return l, nil
}

// settle drops the locks that have ended, grants what it can, and tells the holders
// what the waiters need.
func (t *Table) settle(node uint64) {
	queue := slices.DeleteFunc(t.queues[node], func(l *Lock) bool { return l.state.Level == None })
	if t.queues[node] = queue; len(queue) == 0 {
		delete(t.queues, node)
	}
	holders, room := 0, Write
	for ; holders < len(queue) && queue[holders].state.Level <= room; holders++ {
		l := queue[holders]
		if room = min(room, l.state.Level.beside()); !l.state.Held {
			l.state.Held, l.state.Since = true, time.Now()
			l.signal()
		}
	}
	keep := Write
	for _, l := range queue[holders:] {
		keep = min(keep, l.state.Level.beside())
	}
	for _, l := range queue[:holders] {
		if k := min(keep, l.state.Level); k != l.state.Keep {
			l.state.Keep = k
			l.signal()
		}
	}
}

func (l *Lock) signal() {
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// Changed is ready when the state may differ from when it was last received from.
func (l *Lock) Changed() <-chan struct{} { return l.changed }

// State returns the lock as it is now.
func (l *Lock) State() State {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	return l.state
}

// Reduce lowers the lock's level, and never raises it. None ends the lock, or the wait.
func (l *Lock) Reduce(to Level) {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	if to < l.state.Level {
		l.lower(to)
		l.table.settle(l.state.Node)
	}
}

func (l *Lock) lower(to Level) {
	s, counts := &l.state, l.table.counts
	if s.Level, s.Keep = to, min(s.Keep, to); to == None {
		s.Held = false
		if counts[s.User]--; counts[s.User] == 0 {
			delete(counts, s.User)
		}
	}
	l.signal()
}

// Break ends one lock on a file, or with id 0 all that are held, and returns them
// as they were.
func (t *Table) Break(node, id uint64) (broken []State) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.queues[node] {
		if l.state.ID == id || id == 0 && l.state.Held {
			broken = append(broken, l.state)
			l.state.Broken = true
			l.lower(None)
		}
	}
	t.settle(node)
	return broken
}

// List returns the holders and then the waiters of a file, or with node 0 of each
// file in turn.
func (t *Table) List(node uint64) (states []State) {
	t.mu.Lock()
	defer t.mu.Unlock()
	nodes := []uint64{node}
	if node == 0 {
		nodes = slices.Sorted(maps.Keys(t.queues))
	}
	for _, node := range nodes {
		for _, l := range t.queues[node] {
			states = append(states, l.state)
		}
	}
	return states
}
