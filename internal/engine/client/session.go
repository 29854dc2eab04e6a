package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/server"
	"github.com/collio/collio/storage"
)

// Session is one rank's hold on an open file. It is safe for concurrent use,
// but all ranks must make their collective calls in the same order.
type Session struct {
	group          *fabric.Group // the file's own
	service        *service.Service
	opener, server int    // the rank whose server controls the file: in the group, and in the world
	identity       uint64 // a digest of what the ranks must have opened alike
	listed         bool   // the server counts this rank among the file's users
	handle         storage.File
	attached       atomic.Bool // the handle is this rank's own, and open
	traits         storage.Traits
	striping       []storage.Component
	versioned      bool                  // the file is joint and writable
	delegate       *delegate             // the handle, if that file's owner is shared with other processes
	spoiled        atomic.Pointer[error] // why that file's next version must not be published
	ioNodes        int                   // if any serve the file, each rank has a handle of its own
	writable       bool
	sizeAtOpen     int64
	name           string
	trace          *trace.Recorder // nil unless the run is traced

	config       atomic.Pointer[config]
	independents queue
	epoch        atomic.Int64 // views set so far
	lastToken    atomic.Int64
	lastOffset   atomic.Int64 // the last byte of the last collective access
	closing      atomic.Bool
	closed       chan struct{}

	// The rest belongs to whoever holds the queue of collective calls.
	collectives queue
	team        *team.Team // nil until the first call that waits for all
	broken      error      // why there never will be one
	exchange    *exchange.Exchange
	neverSieves bool       // some rank's writes are not kept out of a rewrite
	dispatched  int64      // calls made under a dispatch policy
	sentMap     *chunk.Map // the chunk map that the server has from this rank
}

// Open opens a file on the ranks of g, without waiting for them. A rank that
// has failed already passes its error. If Open fails, a goroutine stays behind
// to give the error to the ranks on which it did not.
func Open(ctx context.Context, g *fabric.Group, o *service.Opening, err error) (*Session, error) {
	g = g.DeriveScope()
	ep := g.Endpoint()
	opener := server.Of(o.Name, g.Size()) // a member of g, because others may not even see the file
	s := &Session{
		group: g, service: ep.Service().(*service.Service), opener: opener, server: g.WorldRank(opener), writable: o.Options.Write,
		identity: uint64(server.Of(o.Name, math.MaxInt)) ^ uint64(o.Mode)<<48, ioNodes: storage.Nodes(o.Name), closed: make(chan struct{}),
	}
	s.collectives.ep, s.independents.ep = ep, ep
	s.name, s.trace = o.Name, s.service.Tracer.Open(g, s)
	s.service.Track(g.ID(), s)
	if err == nil {
		err = s.open(ctx, o)
	}
	s.trace.End()
	if err != nil {
		s.closing.Store(true)
		s.collectives.push(func() {
			_, s.broken = team.Form(g, false, s.identity, err)
			_ = s.close() // the caller has its error already
		})
		return nil, err
	}
	if ep.InProcess() || g.Size() == 1 {
		_ = s.join() // neither waits nor fails
	}
	return s, nil
}

func (s *Session) open(ctx context.Context, o *service.Opening) error {
	if s.ioNodes > 0 || !o.Hints.Equal(hints.Set{}) {
		c, err := s.newConfig(o.Hints) // before a file is created in vain
		if err != nil {
			return err
		}
		o.Options.Node = s.ioNodeOf(&c, s.server)
	}
	if ctx.Err() != nil {
		return team.Canceled(ctx)
	}
	o.Path, o.Ranks = service.Absolute(o.Name), s.group.Size()
	o.Options.Client, o.Options.Hosts = s.server, s.hosts()
	// The request goes out even if ctx ends now, since this rank's leaving will be counted.
	s.listed = true
	reply, err := s.service.Ask(ctx, s.server, &service.Request{File: s.group.ID(), Open: o})
	answer := reply.Opened
	if err != nil || answer == nil {
		return cmp.Or(err, service.ErrDamaged)
	}
	if answer.Name != o.Name && storage.Canonical(answer.Path) != storage.Canonical(o.Path) {
		return fault.New(fault.NotSame, "another rank opens %q; all must name the same file", answer.Name)
	}
	s.traits, s.striping, s.sizeAtOpen = answer.Traits, answer.Striping, answer.Size
	derived, err := answer.Derive(func() (any, error) { return s.newConfig(answer.Hints) })
	if err != nil {
		return err
	}
	c := derived.(config)
	if err := s.attach(ctx, o, answer, &c); err != nil {
		return err
	}
	s.configure(c)
	return nil
}

func (s *Session) psetOf(c *config, worldRank int) int {
	ep := s.group.Endpoint()
	return c.plan.PsetOf(worldRank, ep.Size(), ep.Host(worldRank))
}

// ioNodeOf returns the I/O node that a rank of the world talks to.
func (s *Session) ioNodeOf(c *config, worldRank int) int {
	return s.psetOf(c, worldRank) % max(s.ioNodes, 1)
}

// hosts returns how many hosts the file's ranks are on.
func (s *Session) hosts() int {
	if ep := s.group.Endpoint(); ep.Hosts() == 1 || s.group.Size() == ep.Size() {
		return ep.Hosts()
	}
	return len(team.Hosts(s.group))
}

// attach gives this rank the server's handle, or else one of its own.
func (s *Session) attach(ctx context.Context, o *service.Opening, answer *service.Opened, c *config) (err error) {
	ep := s.group.Endpoint()
	if s.traits.Private && !ep.InProcess() && s.group.Size() > 1 {
		return fault.New(fault.UnsupportedOperation, "this kind of file lives in one process, but the ranks are %d processes", s.group.Size())
	}
	s.versioned = answer.Owned
	apart := !ep.InProcess() && s.group.Size() > 1
	if apart && s.writable && s.traits.Joint && !answer.Owned {
		return fault.New(fault.UnsupportedOperation, "this file changes only by whole versions, and its driver cannot share one among processes")
	}
	if (ep.InProcess() && (s.ioNodes == 0 || s.traits.Joint) || ep.Rank() == s.server) && (!apart || !answer.Owned) {
		s.handle = answer.Handle
		return nil
	}
	src := service.NewSource(answer.Name, o.Path, c.hints)
	src.Subfiled = answer.Subfiled
	options := storage.Options{Read: o.Options.Read, Write: o.Options.Write, Node: s.ioNodeOf(c, ep.Rank()), Client: ep.Rank()}
	if answer.Owned {
		s.delegate = &delegate{s: s, source: src, options: options}
		s.handle = s.delegate
	} else {
		like := s.traits
		if like.Cached && !s.writable && ep.Host(ep.Rank()) != ep.Host(s.server) {
			like.Identity = 0 // each host may have a copy on its own disk
		}
		options.Hosts, options.Like = s.hosts(), &like
		s.handle, err = src.Open(ctx, options)
	}
	s.attached.Store(err == nil)
	return err
}

// Salvage lets go of the file after a run has failed.
func (s *Session) Salvage() {
	_ = s.detach() // nobody is left to tell
	s.trace.Salvage()
}

func (s *Session) detach() error {
	if !s.attached.Swap(false) {
		return nil
	}
	return s.handle.Close(context.Background())
}

// ask sends r to the file's server, unless ctx has ended, and waits for its reply.
func (s *Session) ask(ctx context.Context, r service.Request) (*service.Reply, error) {
	if ctx.Err() != nil {
		return new(service.Reply), team.Canceled(ctx)
	}
	r.File = s.group.ID()
	return s.service.Ask(ctx, s.server, &r)
}

// SizeAtOpen returns the size that the file had when the server opened it.
func (s *Session) SizeAtOpen() int64 { return s.sizeAtOpen }

// Closed reports whether Close has been called.
func (s *Session) Closed() bool { return s.closing.Load() }

// Close waits for this rank's calls and for all ranks, then closes the file.
// All get the same result. If ctx has ended, a joint file publishes nothing.
func (s *Session) Close(ctx context.Context) error {
	if s.closing.Swap(true) {
		return service.ErrClosed
	}
	if s.versioned && ctx.Err() != nil {
		s.spoil(team.Canceled(ctx))
	}
	_, err := s.run(context.Background(), func(*Job) (int64, error) { return 0, s.close() })
	return err
}

// Finish closes the file if the program has not, and waits until it is closed.
// It returns an error that nobody else would report, and that may mean lost data.
// Ranks that disagree, or failed to open the file, have been told in their own calls.
func (s *Session) Finish() error {
	err := s.Close(context.Background())
	select {
	case <-s.closed:
	case <-s.group.Endpoint().Context().Done():
		return nil
	}
	if err == nil || errors.Is(err, service.ErrClosed) || fault.Classify(err) == fault.NotSame || s.team == nil || s.team.Broken() {
		return nil
	}
	return fmt.Errorf("%.1024q was left open, and closing it failed: %w", s.name, err)
}

func (s *Session) close() error {
	defer close(s.closed)
	defer s.service.Track(s.group.ID(), nil)
	defer s.delegate.published()
	s.trace.BeginControl()
	defer s.trace.Close()
	ctx := context.Background()
	err := cmp.Or(s.independents.drain(ctx), s.join())
	if s.team == nil {
		return cmp.Or(err, s.leaveAlone())
	}
	err = cmp.Or(err, s.detach())
	s.exchange.Close()
	// Ranks in other calls get an error from each of these reductions, until they
	// come to close too. Among goroutines the last to come closes the file.
	var work team.Work
	if s.team.Lends() {
		work = func(sum *team.Summary) error {
			sum.Flags |= team.Worked
			s.trace.Enter(trace.Control)
			return s.closeAtServer(nil)
		}
	}
	var sum team.Summary
	for mixed := true; mixed; {
		sum = team.Blank(callClose)
		sum.Same = uint64(s.dispatched)
		var bring error
		if s.versioned || s.team.Lends() {
			bring = cmp.Or(s.spoilage(), err)
		}
		failed := s.team.CheckIn(ctx, &sum, bring, work)
		mixed = sum.Flags&team.MixedCalls != 0 && s.group.Endpoint().Context().Err() == nil
		err = cmp.Or(err, failed)
	}
	if sum.Flags&team.Worked != 0 {
		s.team.Leave()
		return err
	}
	s.trace.Enter(trace.Control)
	if s.team.Broken() {
		return cmp.Or(err, s.team.Disband(nil), s.leaveAlone())
	}
	if s.group.Rank() == s.opener {
		err = cmp.Or(err, s.closeAtServer(err))
	}
	return s.team.Disband(err)
}

func (s *Session) closeAtServer(failure error) error {
	_, err := s.ask(context.Background(), service.Request{Close: &service.Closing{Ranks: s.group.Size(), Failed: failure != nil}})
	return err
}

// leaveAlone lets go of a file that the ranks cannot close together. Every
// rank has opened it or failed to by now, so the last to leave closes it.
func (s *Session) leaveAlone() error {
	err := s.detach()
	if s.listed {
		_, _ = s.ask(context.Background(), service.Request{Close: &service.Closing{Ranks: 1, Failed: true}}) // the caller has a better error
	}
	return err
}

// join forms the file's team. For processes that is the first wait for each other.
func (s *Session) join() error {
	if s.team == nil && s.broken == nil {
		shared := s.config.Load().plan.SharedMemory != hints.Disable
		s.team, s.broken = team.Form(s.group, shared, s.identity, nil)
	}
	return s.broken
}
