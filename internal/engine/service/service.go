package service

import (
	"context"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/trace"
)

func init() {
	fabric.RegisterService(func(ep *fabric.Endpoint) fabric.Service {
		return &Service{ep: ep, Tracer: trace.Start(ep, func(body []byte) []byte { return encode(&Request{Trace: body}) })}
	})
}

// Service is one rank's server.
type Service struct {
	Tracer *trace.Tracer // nil unless the run is traced
	ep     *fabric.Endpoint

	mu      sync.Mutex
	files   map[fabric.ID]*file
	clients map[fabric.ID]Client
}

// Client is a file that the rank's own program has open.
type Client interface {
	// Finish closes it, and Salvage lets go of it after a run has failed.
	Finish() error
	Salvage()
}

// ErrClosed is the error of a call on a closed file.
var ErrClosed = fault.New(fault.File, "the file is closed")

// asker is a rank that waits for a reply.
type asker struct {
	rank  int // in the world
	reply func(*Reply)
}

// Ask has a rank's server answer r, and waits until ctx ends. r is carried out even then.
func (v *Service) Ask(ctx context.Context, server int, r *Request) (*Reply, error) {
	answer, err := v.ask(ctx, server, r)
	if err != nil && ctx.Err() != nil {
		return new(Reply), team.Canceled(ctx)
	} else if err != nil {
		return new(Reply), team.Lost(err)
	}
	return answer, answer.Err
}

func (v *Service) ask(ctx context.Context, server int, r *Request) (answer *Reply, err error) {
	peer := v.ep.Local(server)
	if peer == nil {
		body, err := v.ep.Call(ctx, server, encode(r))
		if answer = new(Reply); err == nil {
			err = decode(body, answer)
		}
		return answer, err
	}
	var got *Reply
	done := make(chan struct{}, 1)
	work := peer.Service().(*Service).serve(asker{v.ep.Rank(), func(r *Reply) {
		got = r
		v.ep.Signal(done)
	}}, r)
	if work != nil && ctx.Done() == nil {
		work()
	} else if work != nil {
		peer.Go(work)
	}
	if err := v.ep.Wait(ctx, done); err != nil {
		return nil, err
	}
	return got, nil
}

// Spread gives all of g's ranks the reply that one of them has.
func Spread(g *fabric.Group, root int, r *Reply) *Reply {
	var body []byte
	if g.Rank() == root {
		body = encode(r)
	}
	body, err := g.Bcast(context.Background(), root, body)
	if err == nil && g.Rank() != root {
		r = new(Reply)
		err = decode(body, r)
	}
	if err != nil {
		return &Reply{Err: team.Lost(err)}
	}
	return r
}

// Tell is Ask for a request that has no reply, and needs no storage.
func (v *Service) Tell(server int, r *Request) {
	if peer := v.ep.Local(server); peer != nil {
		peer.Service().(*Service).serve(asker{v.ep.Rank(), func(*Reply) {}}, r)
	} else {
		v.ep.Notify(server, encode(r))
	}
}

// Handle serves a request from another process.
func (v *Service) Handle(from fabric.Request) {
	var r Request
	a := asker{from.From, func(r *Reply) { from.Reply(encode(r)) }}
	if err := decode(from.Body, &r); err != nil {
		a.reply(&Reply{Err: err})
	} else if r.Trace != nil {
		v.Tracer.Handle(from, r.Trace)
	} else if work := v.serve(a, &r); work != nil {
		v.ep.Go(work)
	}
}

// serve does what it can at once, and returns what is left to do at storage, if anything.
func (v *Service) serve(a asker, r *Request) (work func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch f := v.files[r.File]; {
	case r.Open != nil:
		return v.open(a, r.File, r.Open)
	case f == nil:
		a.reply(&Reply{Err: ErrClosed})
	case r.Close != nil && r.Close.Early:
		early := &file{opening: f.opening, handle: f.handle, tiers: f.tiers}
		f.handle = nil
		return func() { a.reply(&Reply{Err: early.shut(true)}) }
	case r.Close != nil:
		f.spoiled = f.spoiled || r.Close.Failed
		return v.close(a, f, r.Close.Ranks)
	case r.Owner != nil && f.owner != nil:
		return func() { a.reply(f.owner.serve(v.ep.Context(), r.Owner)) }
	case r.Lock != nil:
		f.locks.acquire(a, r.Lock)
	case r.Unlock != 0:
		f.locks.release(a.rank, r.Unlock)
	case r.Move != nil:
		a.reply(f.movePointer(r.Move))
	case r.CheckIn != nil:
		f.accesses.checkIn(a, *r.CheckIn)
	case r.Finished != nil:
		f.accesses.finish(r.Finished)
		a.reply(&Reply{})
	case r.Missed:
		a.reply(&Reply{Err: f.accesses.takeMissed()})
	default:
		a.reply(&Reply{Err: ErrDamaged})
	}
	return nil
}

// Track notes that the rank's program has opened a file or, with nil, closed it.
func (v *Service) Track(file fabric.ID, c Client) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if delete(v.clients, file); c != nil {
		put(&v.clients, file, c)
	}
}

// Unfinished names the files that this rank's program has left open.
func (v *Service) Unfinished() []fabric.ID {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Keys(v.clients))
}

// Finish closes those files, so that ranks which wait for it in a collective
// call get an error instead. It closes all at once, because the ranks need not
// have opened them in the same order.
func (v *Service) Finish() error {
	v.mu.Lock()
	var closing errgroup.Group
	for _, c := range v.clients {
		closing.Go(c.Finish)
	}
	v.mu.Unlock()
	return closing.Wait()
}

// Stop lets go of the files that a failed run has left open.
func (v *Service) Stop() {
	defer v.Tracer.Stop()
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, c := range v.clients {
		c.Salvage()
	}
	for id, f := range v.files {
		delete(v.files, id)
		if f.accesses.stop(); f.handle != nil {
			_ = f.shut(false) // nobody is left to tell
		}
	}
}

// put stores in a map that is made on first use: most servers control no file.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
