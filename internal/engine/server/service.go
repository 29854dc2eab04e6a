package server

import (
	"context"
	"hash/fnv"
	"path"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/trace"
)

func init() {
	fabric.RegisterService(func(ep *fabric.Endpoint) fabric.Service {
		return &service{ep: ep, tracer: trace.Start(ep, traceMessage)}
	})
}

// service is one rank's server.
type service struct {
	ep     *fabric.Endpoint
	tracer *trace.Tracer // nil unless the run is traced

	// lastReport spares a traced program that opens many files alike the making
	// of a report for each, which takes as long as dozens of small calls.
	lastReport atomic.Pointer[hintsReport]

	mu       sync.Mutex // the server goroutine shares the rest with its drivers
	files    map[fabric.ID]*file
	sessions map[*Session]struct{} // of this rank's own client
}

// hashName hashes the last element of a file's name, so that ranks which reach
// one file through different directories still agree.
func hashName(name string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(path.Base(name)))
	return h.Sum64() >> 8 // FNV's lowest bits depend on the lowest bits of its input alone
}

// serverOf returns the world rank that controls a file that g opens. It is a
// member of g, because others may not even see the file.
func serverOf(g *fabric.Group, name string) int {
	return g.WorldRank(int(hashName(name) % uint64(g.Size())))
}

// ask sends m to a server, and waits for its reply until ctx ends.
func ask(ctx context.Context, ep *fabric.Endpoint, server int, m *message) (*message, error) {
	body, err := ep.Call(ctx, server, m.encode())
	if err != nil && ctx.Err() != nil {
		return nil, team.Canceled(ctx)
	} else if err != nil {
		return nil, team.Lost(err)
	}
	if m, err = decode(body); err != nil {
		return nil, err
	}
	return m, m.Err
}

func reply(r fabric.Request, m *message) { r.Reply(m.encode()) }

// Handle serves one request.
func (v *service) Handle(r fabric.Request) {
	m, err := decode(r.Body)
	if err != nil {
		reply(r, &message{Err: err})
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	f := v.files[m.File]
	switch {
	case m.Kind == askOpen:
		v.open(r, m)
	case m.Kind == askTrace:
		v.tracer.Handle(r, m.blob(0))
	case f == nil:
		reply(r, &message{Err: ErrClosed})
	case m.Kind == askClose:
		f.spoiled = f.spoiled || m.number(1) != 0
		v.close(r, f, m.number(0))
	case m.Kind == askOwner && f.owner != nil:
		v.ep.Go(func() { reply(r, f.owner.serve(v.ep.Context(), m)) })
	case m.Kind == askLock:
		f.locks.acquire(r, m)
	case m.Kind == askUnlock:
		f.locks.release(r.From, m.number(0))
	case m.Kind == askPointer:
		f.movePointer(r, m)
	case m.Kind == askCheckIn:
		f.accesses.checkIn(r, m)
	case m.Kind == askFinished:
		f.accesses.finish(m)
		reply(r, &message{})
	case m.Kind == askMissed:
		reply(r, &message{Err: f.accesses.takeMissed()})
	case m.Kind == askTick:
		f.accesses.traverse()
	default:
		reply(r, &message{Err: errDamaged})
	}
}

// Unfinished names the files that this rank's program has left open.
func (v *service) Unfinished() (files []fabric.ID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for s := range v.sessions {
		files = append(files, s.group.ID())
	}
	return files
}

// Finish closes those files, so that ranks which wait for it in a collective
// call get an error instead. It closes all at once, because the ranks need not
// have opened them in the same order.
func (v *service) Finish() error {
	v.mu.Lock()
	var closing errgroup.Group
	for s := range v.sessions {
		closing.Go(s.finish)
	}
	v.mu.Unlock()
	return closing.Wait()
}

// Stop lets go of the files that a failed run has left open.
func (v *service) Stop() {
	defer v.tracer.Stop()
	v.mu.Lock()
	defer v.mu.Unlock()
	for s := range v.sessions {
		_ = s.detach() // nobody is left to tell
		s.trace.Salvage()
	}
	for id, f := range v.files {
		delete(v.files, id)
		f.accesses.stop()
		if f.handle != nil {
			_ = f.shut(false)
		}
	}
}

func (v *service) track(s *Session, open bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if open {
		put(&v.sessions, s, struct{}{})
	} else {
		delete(v.sessions, s)
	}
}

// put stores in a map that is made on first use: most servers control no file.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
