package ionode

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
)

const (
	// maxLanes leaves room for lanes that a client has dropped and the node has not yet.
	maxLanes = 8 * protocol.MaxLanes
	// maxBlocking is how many threads one session's calls may tie up in the file system.
	maxBlocking = 4
	// goodbyeTime is spent on telling a client why its session ends.
	goodbyeTime = 100 * time.Millisecond
)

var errEnded = errors.New("the I/O node has ended this handle's session")

// session is one client's handle.
//
// It ends in a fixed order: first nothing of it can touch the file any more, and
// only then do its locks go. So no write of a client that has lost a lock lands
// after the next holder's, and no call succeeds that ran without the lock.
type session struct {
	daemon  *Daemon
	id      protocol.SessionID
	control *wire.Conn
	log     *slog.Logger
	ctx     context.Context // ends with the control connection
	cancel  context.CancelCauseFunc

	locks    map[uint64]*lock // by the id of their call; belongs to run
	opening  bool             // belongs to run
	pending  atomic.Int64     // calls and locks in progress
	blocking *semaphore.Weighted
	file     atomic.Pointer[opened]
	listing  listing

	mu     sync.Mutex
	ending bool
	lanes  map[uint64]*lane

	work    sync.WaitGroup // whatever may touch the file's content
	fenced  chan struct{}  // closed once nothing does, nor ever will
	holders sync.WaitGroup // the goroutines of the locks
	closers sync.WaitGroup // those of Close calls
	finish  func() error
}

func (d *Daemon) newSession(ctx context.Context, c *wire.Conn, client int64) *session {
	s := &session{
		daemon: d, control: c, log: d.config.Log.With("from", c.RemoteAddr(), "rank", client),
		locks: map[uint64]*lock{}, lanes: map[uint64]*lane{},
		blocking: semaphore.NewWeighted(maxBlocking), fenced: make(chan struct{}),
	}
	rand.Read(s.id[:])
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	s.finish = sync.OnceValue(s.release)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.sessions[s.id] = s
	return s
}

// run serves the control connection, and then ends the session.
func (s *session) run() {
	listened := make(chan struct{})
	go func() {
		defer close(listened)
		s.cancel(s.listen())
	}()
	<-s.ctx.Done()
	why := context.Cause(s.ctx)
	// An answer that is stuck on its way out must not hold up the end.
	cut := time.AfterFunc(goodbyeTime, func() { s.control.Close() })
	_ = s.control.Send(goodbyeTime, protocol.Goodbye, 0, wire.AppendError(nil, why)) // it may be gone
	cut.Stop()
	s.control.Close()
	<-listened

	s.mu.Lock()
	closed := s.ending
	s.mu.Unlock()
	if !closed && !errors.Is(why, errStopping) && (s.file.Load() != nil || !errors.Is(why, io.EOF)) {
		s.log.Warn("lost a client", "locks", len(s.locks), "error", why)
	}
	if err := s.finish(); err != nil && !closed {
		s.log.Warn("cannot close a lost client's file", "error", err)
	}
	s.closers.Wait()
	s.daemon.mu.Lock()
	defer s.daemon.mu.Unlock()
	delete(s.daemon.sessions, s.id)
}

// listen never waits for the file system, so that pings are always answered.
func (s *session) listen() error {
	for {
		limit, loss := s.daemon.config.Idle, "its handle (--idle)"
		if len(s.locks) > 0 {
			limit, loss = s.daemon.config.Lease, "its locks and its handle (--lease)"
		}
		s.control.ReceiveWithin(limit)
		f, err := s.control.Next()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("the client was silent for %v, and has lost %s", limit, loss)
		case err != nil:
			return err
		case f.Kind == protocol.Ping:
			s.send(protocol.Pong, f.ID, s.pulses())
		case f.Kind == protocol.Call:
			if err := s.dispatch(f.ID, f.Body); err != nil {
				return err
			}
		default:
			return wire.Violation("a frame of kind %d on the control connection", f.Kind)
		}
	}
}

func (s *session) send(kind wire.Kind, id uint64, body []byte) {
	if err := s.control.Send(s.daemon.config.Lease, kind, id, body); err != nil {
		s.cancel(err)
	}
}

func (s *session) answer(id uint64, n int64, err error) {
	kind, body := protocol.Outcome(n, cause(err))
	s.send(kind, id, body)
}

// join adds one to group, unless the session is ending.
func (s *session) join(group *sync.WaitGroup) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ending {
		group.Add(1)
	}
	return !s.ending
}

// release closes the file and drops the locks.
func (s *session) release() (err error) {
	s.mu.Lock()
	s.ending = true
	for _, l := range s.lanes {
		l.stop()
	}
	s.mu.Unlock()
	s.work.Wait()
	s.listing.close()

	f := s.file.Load()
	if f != nil {
		err = f.Close(context.Background()) // a network file system writes back here
	}
	close(s.fenced)
	s.holders.Wait()
	if f != nil {
		f.os.Close()
		s.log.Debug("closed")
	}
	return err
}
