package client

import (
	"cmp"
	"context"
	"math"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/server"
	"github.com/collio/collio/storage"
)

type togetherKey struct{}

// Together returns a context under which Open waits for all ranks, and fails on
// all or none. All are processes, and pass one, with their own refusal if they
// have any. Since they then start in step, they need the server less.
func Together(ctx context.Context, refusal error) context.Context {
	return context.WithValue(ctx, togetherKey{}, &refusal)
}

// Open opens a file on the ranks of g, without waiting for them. A rank that
// has failed already passes its error. If Open fails, a goroutine stays behind
// to give the error to the ranks on which it did not.
func Open(ctx context.Context, g *fabric.Group, o *service.Opening, err error) (*Session, error) {
	g = g.DeriveScope()
	ep := g.Endpoint()
	opener := server.Of(o.Name, g.Size()) // a member of g, because others may not even see the file
	refusal, together := ctx.Value(togetherKey{}).(*error)
	if together { // all must wait for the same one, even if they have given different names
		opener = 0
	}
	s := &Session{
		group: g, service: ep.Service().(*service.Service), opener: opener, server: g.WorldRank(opener), writable: o.Options.Write,
		identity: uint64(server.Of(o.Name, math.MaxInt)) ^ uint64(o.Mode)<<48, ioNodes: storage.Nodes(o.Name), closed: make(chan struct{}),
	}
	s.collectives.ep, s.independents.ep = ep, ep
	s.name, s.trace = o.Name, s.service.Tracer.Open(g, s)
	s.service.Track(g.ID(), s)
	if together {
		return s.openTogether(ctx, o, cmp.Or(*refusal, err))
	}
	if err = cmp.Or(err, s.prepare(ctx, o)); err == nil {
		err = s.accept(ctx, o, s.askToOpen(ctx, o))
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

// openTogether has only the opener ask its server, and tell the others.
func (s *Session) openTogether(ctx context.Context, o *service.Opening, err error) (*Session, error) {
	err = cmp.Or(err, s.prepare(ctx, o))
	reply := &service.Reply{Err: s.own(err)}
	if err == nil && s.group.Rank() == s.opener {
		reply = s.askToOpen(ctx, o)
	}
	if s.group.Size() > 1 {
		reply = service.Spread(s.group, s.opener, reply)
	}
	if err == nil {
		err = s.accept(ctx, o, reply)
	}
	s.team, s.broken = team.Form(s.group, err == nil && s.config.Load().plan.SharedMemory != hints.Disable, s.identity, err)
	if s.trace.End(); s.broken != nil {
		s.closing.Store(true)
		_ = s.close() // it has only that error
		return nil, team.Cause(s.broken)
	}
	if s.joined, s.pointer = true, s.team.Counter(); o.Append {
		s.origin.Store(s.sizeAtOpen)
	}
	return s, nil
}

func (s *Session) prepare(ctx context.Context, o *service.Opening) error {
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
	return nil
}

// askToOpen sends its request even if ctx ends now, since this rank's leaving will be counted.
func (s *Session) askToOpen(ctx context.Context, o *service.Opening) *service.Reply {
	s.listed = true
	reply, err := s.service.Ask(ctx, s.server, &service.Request{File: s.group.ID(), Open: o})
	if err != nil {
		return &service.Reply{Err: err}
	}
	return reply
}

func (s *Session) accept(ctx context.Context, o *service.Opening, reply *service.Reply) error {
	answer := reply.Opened
	if reply.Err != nil || answer == nil {
		return cmp.Or(reply.Err, service.ErrDamaged)
	}
	s.deletes = o.DeleteOnClose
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

// join forms the file's team. For processes that is the first wait for each other.
func (s *Session) join() error {
	if s.team == nil && s.broken == nil {
		shared := s.config.Load().plan.SharedMemory != hints.Disable
		s.team, s.broken = team.Form(s.group, shared, s.identity, nil)
	}
	return s.broken
}
