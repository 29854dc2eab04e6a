package fabric

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
)

// MaxRanks is the most goroutine ranks that a run may have.
const MaxRanks = 1 << 20

// Body is what each rank runs. Its context is cancelled when any rank fails.
type Body = func(ctx context.Context, g *Group) error

// world is what the ranks in one process know in common: goroutine ranks share
// one, and a rank that is a process has its own.
type world struct {
	size      int
	endpoints []*Endpoint // goroutine ranks only
	hosts     []int32     // nil if all are on host 0
	hostNames []string

	ctx, bodyCtx       context.Context
	cancel, cancelBody context.CancelCauseFunc
	failure            atomic.Pointer[RankError]

	anyReturned  chan struct{}
	noteReturned func()

	mu     sync.Mutex
	shared map[ID]*sharedObject
}

func newWorld(ctx context.Context, size int) *world {
	w := &world{size: size, anyReturned: make(chan struct{}), shared: map[ID]*sharedObject{}}
	w.noteReturned = sync.OnceFunc(func() { close(w.anyReturned) })
	w.ctx, w.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	w.bodyCtx, w.cancelBody = context.WithCancelCause(ctx)
	return w
}

// fail records a failure, and reports whether it is the first.
func (w *world) fail(failure *RankError) bool {
	if !w.failure.CompareAndSwap(nil, failure) {
		return false
	}
	w.end(failure)
	return true
}

func (w *world) end(cause error) {
	w.cancelBody(cause)
	w.cancel(cause)
}

func (w *world) err() error {
	if failure := w.failure.Load(); failure != nil {
		return failure
	}
	return nil
}

// Run runs body on n goroutine ranks and waits for them all. It returns the
// first failure as a *RankError.
func Run(ctx context.Context, n int, body Body) error {
	if err := checkRanks(n); err != nil {
		return err
	}
	w := newWorld(ctx, n)
	w.hostNames = []string{hostName()}
	w.endpoints = make([]*Endpoint, n)
	crowded := n > runtime.GOMAXPROCS(0)
	for rank := range n {
		w.endpoints[rank] = newEndpoint(w, rank)
		w.endpoints[rank].pace = pace{crowded: crowded, goroutines: true}
	}

	var servers, bodies sync.WaitGroup
	for _, e := range w.endpoints {
		e.startService()
	}
	for _, e := range w.endpoints {
		servers.Go(e.serve)
		bodies.Go(func() {
			defer e.depart()
			e.runBody(body)
		})
	}
	bodies.Wait()

	w.end(ErrEnded)
	for _, e := range w.endpoints {
		e.tasks.wait()
	}
	for _, e := range w.endpoints {
		e.stopServer()
	}
	servers.Wait()
	return w.err()
}

func checkRanks(n int) error {
	if n < 1 || n > MaxRanks {
		return fmt.Errorf("cannot run %d ranks: choose from 1 to %d", n, MaxRanks)
	}
	return nil
}

func hostName() string {
	name, err := os.Hostname()
	if err != nil {
		return "localhost"
	}
	return name
}

type sharedObject struct {
	once    sync.Once
	value   any
	fetched int
}

// Shared gives the same object to each of the users goroutine ranks that ask
// for id, and forgets it when all have. One of them calls create. A rank that
// is a process shares nothing, and gets an object of its own.
func (e *Endpoint) Shared(id ID, users int, create func() any) any {
	if !e.InProcess() {
		return create()
	}
	w := e.world
	w.mu.Lock()
	o := w.shared[id]
	if o == nil {
		o = new(sharedObject)
		w.shared[id] = o
	}
	if o.fetched++; o.fetched >= users {
		delete(w.shared, id)
	}
	w.mu.Unlock()
	o.once.Do(func() { o.value = create() })
	return o.value
}
