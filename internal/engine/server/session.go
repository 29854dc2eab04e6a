package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/aggregator"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/storage"
)

// Opening says what to open and how.
type Opening struct {
	Name                  string
	Mode                  int64 // opaque, but the same on all ranks
	Options               storage.Options
	DeleteOnClose, Append bool
	Hints                 hints.Set
}

// Session is one rank's hold on an open file. It is safe for concurrent use,
// but all ranks must make their collective calls in the same order.
type Session struct {
	group      *fabric.Group // the file's own
	service    *service
	server     int    // world rank
	identity   uint64 // a digest of what the ranks must have opened alike
	listed     bool   // the server counts this rank among the file's users
	handle     storage.File
	attached   atomic.Bool // the handle is this rank's own, and open
	traits     storage.Traits
	striping   []storage.Component
	versioned  bool                  // the file is joint and writable
	delegate   *delegate             // the handle, if that file's owner is shared with other processes
	spoiled    atomic.Pointer[error] // why that file's next version must not be published
	ioNodes    int                   // if any serve the file, each rank has a handle of its own
	writable   bool
	sizeAtOpen int64
	name       string
	trace      *trace.Recorder // nil unless the run is traced

	config       atomic.Pointer[config]
	independents queue
	lastToken    atomic.Int64
	lastOffset   atomic.Int64 // the last byte of the last collective access
	closing      atomic.Bool
	closed       chan struct{}

	// The rest belongs to whoever holds the queue of collective calls.
	collectives queue
	team        *team.Team // nil until the first call that waits for all
	broken      error      // why there never will be one
	exchange    *aggregator.Exchange
	neverSieves bool       // some rank's writes are not kept out of a rewrite
	dispatched  int64      // calls made under a dispatch policy
	sentMap     *chunk.Map // the chunk map that the server has from this rank
}

// Open opens a file on the ranks of g, without waiting for them. A rank that
// has failed already passes its error. If Open fails, a goroutine stays behind
// to give the error to the ranks on which it did not.
func Open(ctx context.Context, g *fabric.Group, o *Opening, err error) (*Session, error) {
	g = g.DeriveScope()
	ep := g.Endpoint()
	s := &Session{
		group: g, service: ep.Service().(*service), server: serverOf(g, o.Name), writable: o.Options.Write,
		identity: hashName(o.Name) ^ uint64(o.Mode)<<48, ioNodes: storage.Nodes(o.Name), closed: make(chan struct{}),
	}
	s.collectives.ep, s.independents.ep = ep, ep
	s.name, s.trace = o.Name, s.service.tracer.Open(g, s)
	s.service.track(s, true)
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

func (s *Session) open(ctx context.Context, o *Opening) error {
	c, err := s.newConfig(o.Hints) // before a file is created in vain
	if err != nil {
		return err
	}
	if ctx.Err() != nil {
		return team.Canceled(ctx)
	}
	request := opening{
		name: o.Name, path: absolute(o.Name), mode: o.Mode, ranks: int64(s.group.Size()),
		options: o.Options, deleteOnClose: o.DeleteOnClose, appends: o.Append,
	}
	request.options.Node, request.options.Client = c.plan.IONodeOf(s.group.Endpoint(), s.server), s.server
	request.options.Hosts = s.hosts()
	request.hints, _ = o.Hints.AppendBinary(nil) // never fails
	// The request goes out even if ctx ends now, since this rank's leaving will be counted.
	s.listed = true
	m, err := ask(ctx, s.group.Endpoint(), s.server, request.message(s.group.ID()))
	if err != nil {
		return err
	}
	answer := openedOf(m)
	if answer.name != o.Name && storage.Canonical(answer.path) != storage.Canonical(request.path) {
		return fault.New(fault.NotSame, "another rank opens %q; all must name the same file", answer.name)
	}
	agreed, err := hints.Decode(answer.hints)
	if err != nil {
		return fault.New(fault.Hint, "%w", err)
	}
	s.traits, s.striping, s.sizeAtOpen = answer.traits, answer.striping, answer.size
	if c, err = s.newConfig(agreed); err != nil {
		return err
	}
	if err := s.attach(ctx, o, &answer, &c); err != nil {
		return err
	}
	s.configure(c)
	return nil
}

// hosts returns how many hosts the file's ranks are on.
func (s *Session) hosts() int {
	if ep := s.group.Endpoint(); ep.Hosts() == 1 || s.group.Size() == ep.Size() {
		return ep.Hosts()
	}
	return len(team.Hosts(s.group))
}

// absolute makes a plain path independent of the server's working directory.
// It does not clean the path, because ".." after a link is not a step back.
func absolute(name string) string {
	const pathMax = 1024 // the least among the systems that Collio runs on
	if name == "" || filepath.IsAbs(name) || strings.Contains(name, "://") {
		return name
	}
	dir, err := os.Getwd()
	if err != nil || len(dir)+1+len(name) >= pathMax {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

// attach gives this rank the server's handle, or else one of its own.
func (s *Session) attach(ctx context.Context, o *Opening, answer *opened, c *config) (err error) {
	ep := s.group.Endpoint()
	if s.traits.Private && !ep.InProcess() && s.group.Size() > 1 {
		return fault.New(fault.UnsupportedOperation, "this kind of file lives in one process, but the ranks are %d processes", s.group.Size())
	}
	s.versioned = answer.owned
	apart := !ep.InProcess() && s.group.Size() > 1
	if apart && s.writable && s.traits.Joint && !answer.owned {
		return fault.New(fault.UnsupportedOperation, "this file changes only by whole versions, and its driver cannot share one among processes")
	}
	if (ep.InProcess() && (s.ioNodes == 0 || s.traits.Joint) || ep.Rank() == s.server) && (!apart || !answer.owned) {
		handle, ok := handles.Load(answer.ticket)
		if !ok {
			return ErrClosed
		}
		s.handle = handle.(storage.File)
		return nil
	}
	src := newSource(answer.name, absolute(o.Name), c.hints)
	src.subfiled = answer.subfiled
	options := storage.Options{Read: o.Options.Read, Write: o.Options.Write, Node: c.plan.IONodeOf(ep, ep.Rank()), Client: ep.Rank()}
	if answer.owned {
		s.delegate = &delegate{s: s, source: src, options: options}
		s.handle = s.delegate
	} else {
		like := s.traits
		if like.Cached && !s.writable && ep.Host(ep.Rank()) != ep.Host(s.server) {
			like.Identity = 0 // each host may have a copy on its own disk
		}
		options.Hosts, options.Like = s.hosts(), &like
		s.handle, err = src.open(ctx, options)
	}
	s.attached.Store(err == nil)
	return err
}

func (s *Session) detach() error {
	if !s.attached.Swap(false) {
		return nil
	}
	return s.handle.Close(context.Background())
}

// ask sends m to the file's server, unless ctx has ended, and waits for its reply.
func (s *Session) ask(ctx context.Context, m *message) (*message, error) {
	if ctx.Err() != nil {
		return nil, team.Canceled(ctx)
	}
	m.File = s.group.ID()
	return ask(ctx, s.group.Endpoint(), s.server, m)
}

// SizeAtOpen returns the size that the file had when the server opened it.
func (s *Session) SizeAtOpen() int64 { return s.sizeAtOpen }

// Closed reports whether Close has been called.
func (s *Session) Closed() bool { return s.closing.Load() }

// ErrClosed is the error of a call on a closed file.
var ErrClosed = fault.New(fault.File, "the file is closed")

// Close waits for this rank's calls and for all ranks, then closes the file.
// All get the same result. If ctx has ended, a joint file publishes nothing.
func (s *Session) Close(ctx context.Context) error {
	if s.closing.Swap(true) {
		return ErrClosed
	}
	if s.versioned && ctx.Err() != nil {
		s.spoil(team.Canceled(ctx))
	}
	_, err := s.run(context.Background(), func(*Job) (int64, error) { return 0, s.close() })
	return err
}

// finish closes the file if the program has not, and waits until it is closed.
// It returns an error that nobody else would report, and that may mean lost data.
// Ranks that disagree, or failed to open the file, have been told in their own calls.
func (s *Session) finish() error {
	err := s.Close(context.Background())
	select {
	case <-s.closed:
	case <-s.group.Endpoint().Context().Done():
		return nil
	}
	if err == nil || errors.Is(err, ErrClosed) || fault.Classify(err) == fault.NotSame || s.team == nil || s.team.Broken() {
		return nil
	}
	return fmt.Errorf("%.1024q was left open, and closing it failed: %w", s.name, err)
}

func (s *Session) close() error {
	defer close(s.closed)
	defer s.service.track(s, false)
	defer s.delegate.published()
	s.trace.BeginControl()
	defer s.trace.Close()
	ctx := context.Background()
	err := cmp.Or(s.independents.drain(ctx), s.join())
	if s.team == nil {
		return cmp.Or(err, s.leaveAlone())
	}
	err = cmp.Or(err, s.detach())
	// Ranks in other calls get an error from each of these meetings, until
	// they come to close too.
	for mixed := true; mixed; {
		tally := team.Blank(callClose)
		tally.Same = uint64(s.dispatched)
		var bring error
		if s.versioned {
			bring = cmp.Or(s.spoilage(), err)
		}
		failed := s.team.Meet(ctx, &tally, bring)
		mixed = tally.Flags&team.MixedCalls != 0 && s.group.Endpoint().Context().Err() == nil
		err = cmp.Or(err, failed)
	}
	s.trace.Enter(trace.Control)
	if s.team.Broken() {
		return cmp.Or(err, s.team.Disband(nil), s.leaveAlone())
	}
	if s.group.Rank() == 0 {
		_, failed := s.ask(ctx, &message{Kind: askClose, Numbers: []int64{int64(s.group.Size()), flag(err != nil)}})
		err = cmp.Or(err, failed)
	}
	return s.team.Disband(err)
}

// leaveAlone lets go of a file that the ranks cannot close together. Every
// rank has opened it or failed to by now, so the last to leave closes it.
func (s *Session) leaveAlone() error {
	err := s.detach()
	if s.listed {
		_, _ = s.ask(context.Background(), &message{Kind: askClose, Numbers: []int64{1, 1}}) // the caller has a better error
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
