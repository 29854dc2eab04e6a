package fabric

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/comm/shm"
)

// Endpoint is one rank's place in its world. It is safe for concurrent use.
type Endpoint struct {
	rank  int
	world *world
	wire  *wire // nil for goroutine ranks
	pace  pace

	memory    *shm.Memory // nil without shared memory
	departure departure

	// mu guards the mailbox, the inbox and the wire. Take it with lock.
	mu     sync.Mutex
	wanted atomic.Int32 // goroutines blocked in lock, to which pollers give way
	posted queues[*Transfer]
	early  queues[*message]
	server server

	tasks                            tasks
	awaiting                         atomic.Int32 // goroutines in Await
	messages, bytes, streamed, empty atomic.Int64
}

func newEndpoint(w *world, rank int) *Endpoint {
	e := &Endpoint{rank: rank, world: w, departure: newDeparture()}
	e.server.wake = make(chan struct{}, 1)
	e.tasks.idle.L = &e.tasks.mu
	return e
}

// Rank returns this rank's number in the world.
func (e *Endpoint) Rank() int { return e.rank }

// Size returns the number of ranks in the world.
func (e *Endpoint) Size() int { return e.world.size }

// InProcess reports whether the ranks are goroutines that may share Go memory.
func (e *Endpoint) InProcess() bool { return e.wire == nil }

// Hosts returns the number of hosts.
func (e *Endpoint) Hosts() int { return len(e.world.hostNames) }

// Host returns the number, from 0, of the host on which a rank runs.
func (e *Endpoint) Host(worldRank int) int {
	if e.world.hosts == nil {
		return 0
	}
	return int(e.world.hosts[worldRank])
}

// HostName returns the name of the host on which a rank runs.
func (e *Endpoint) HostName(worldRank int) string { return e.world.hostNames[e.Host(worldRank)] }

// Memory returns the shared memory of this rank's host, or nil.
func (e *Endpoint) Memory() *shm.Memory { return e.memory }

// Crowded reports whether this rank has to share its cores with other ranks.
func (e *Endpoint) Crowded() bool { return e.pace.crowded }

// Context is cancelled, with the cause, when any rank fails or the world ends.
// Cancelling the context of the run does not cancel it, so that ranks can
// still clean up together.
func (e *Endpoint) Context() context.Context { return e.world.ctx }

// Counters are what a rank has sent to others.
type Counters struct {
	Messages, Bytes int64 // calls and replies included
	Streamed, Empty int64 // the messages of a Stream, and those of them without a byte
}

// Counters returns the counts so far.
func (e *Endpoint) Counters() Counters {
	return Counters{e.messages.Load(), e.bytes.Load(), e.streamed.Load(), e.empty.Load()}
}

func (e *Endpoint) count(to, size int) {
	if to != e.rank {
		e.messages.Add(1)
		e.bytes.Add(int64(size))
	}
}

// Local returns the endpoint of a rank that is reached without a link, or nil.
func (e *Endpoint) Local(worldRank int) *Endpoint {
	switch {
	case e.wire == nil:
		return e.world.endpoints[worldRank]
	case worldRank == e.rank:
		return e
	}
	return nil
}

func (e *Endpoint) lock() {
	if e.mu.TryLock() {
		return
	}
	e.wanted.Add(1)
	e.mu.Lock()
	e.wanted.Add(-1)
}

func (e *Endpoint) unlock() { e.mu.Unlock() }

// Go runs f on a goroutine that the endpoint waits for at its end, after
// cancelling Context. A panic in f fails the run.
func (e *Endpoint) Go(f func()) {
	e.tasks.add(1)
	go func() {
		defer e.tasks.add(-1)
		e.guard(f)
	}()
}

// guard calls f, and fails the run if f panics or ends its goroutine.
func (e *Endpoint) guard(f func()) {
	returned := false
	defer func() {
		if returned {
			return
		}
		switch v := recover().(type) {
		case nil:
			e.Fail(errors.New("ended by runtime.Goexit (as by a failed test) without returning"))
		case error:
			e.Fail(fmt.Errorf("panic: %w\n\n%s", v, debug.Stack()))
		default:
			e.Fail(fmt.Errorf("panic: %v\n\n%s", v, debug.Stack()))
		}
	}()
	f()
	returned = true
}

// Fail fails the run, which ends every wait on every rank.
func (e *Endpoint) Fail(err error) {
	failure := &RankError{Rank: e.rank, Err: err}
	if e.wire == nil {
		e.world.fail(failure)
		return
	}
	e.lock()
	defer e.unlock()
	e.wire.fail(failure)
}

// runBody runs the rank's body on the calling goroutine, which it may end.
func (e *Endpoint) runBody(body Body) {
	e.guard(func() {
		if err := body(e.world.bodyCtx, e.newGroup(worldID)); err != nil {
			e.Fail(err)
		}
	})
}

// tasks counts goroutines. Unlike a WaitGroup it may grow from zero during a wait.
type tasks struct {
	mu      sync.Mutex
	idle    sync.Cond
	running int
}

func (t *tasks) add(n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running += n; t.running == 0 {
		t.idle.Broadcast()
	}
}

func (t *tasks) wait() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.running > 0 {
		t.idle.Wait()
	}
}

// ready reports whether c is closed or holds a token, which it then takes.
func ready(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
