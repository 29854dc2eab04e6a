package ionode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
)

// session is a control connection to one node, and the lanes that belong to it.
type session struct {
	node    string
	client  wire.Client
	control *wire.Conn
	welcome protocol.Welcome
	// alive ends with the session, for good. Its cause is what calls then return.
	alive      context.Context
	end        context.CancelCauseFunc
	goroutines sync.WaitGroup
	laneSlots  chan struct{}

	mu     sync.Mutex
	lastID uint64 // of calls and lanes
	calls  map[uint64]*call
	// strays are calls that their callers have left, and that may yet change the file.
	strays []*call
	lanes  map[uint64]*lane
	idle   []*lane
}

// call is a request on the control connection.
type call struct {
	id   uint64
	done chan struct{}
	// The answer, once done is closed.
	n    int64
	rest []byte
	err  error
}

func connect(ctx context.Context, client wire.Client, node string, rank int) (*session, error) {
	s := &session{
		node: node, client: client.For(node), laneSlots: make(chan struct{}, protocol.MaxLanes),
		calls: map[uint64]*call{}, lanes: map[uint64]*lane{},
	}
	control, welcome, err := s.client.Dial(ctx, node, protocol.Append(nil, protocol.Hello{Client: int64(rank)}))
	if err != nil {
		return nil, s.blame(err)
	}
	if s.welcome, _, err = protocol.Parse[protocol.Welcome](welcome); err != nil {
		control.Close()
		return nil, s.blame(err)
	}
	s.control = control
	s.alive, s.end = context.WithCancelCause(context.Background())
	s.goroutines.Go(func() { s.stop(s.blame(s.listen())) })
	s.goroutines.Go(s.watch)
	return s, nil
}

// blame names the node in an error of the connection.
func (s *session) blame(err error) error {
	for _, gone := range []error{io.EOF, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE} {
		if errors.Is(err, gone) {
			err = fmt.Errorf("the node has died or has dropped this client (see its log): %w", syscall.ECONNRESET)
			break
		}
	}
	return fmt.Errorf("I/O node %s: %w", s.node, err)
}

// fail ends the session, and returns the first reason that anyone gave.
func (s *session) fail(err error) error {
	s.stop(s.blame(err))
	return context.Cause(s.alive)
}

func (s *session) stop(cause error) {
	s.end(cause)
	s.control.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lanes {
		l.conn.Close()
	}
}

func (s *session) close() {
	s.stop(fs.ErrClosed)
	s.goroutines.Wait()
}

// listen hands out what arrives on the control connection.
func (s *session) listen() error {
	for {
		f, err := s.control.Next()
		switch {
		case err != nil:
		case f.Kind == protocol.Pong:
			err = s.notePulses(f.Body)
		case f.Kind == protocol.Goodbye:
			err = wire.ParseError(f.Body)
			s.end(s.blame(err))
			s.awaitAnswers()
		default:
			err = s.deliver(f)
		}
		if err != nil {
			return err
		}
	}
}

// awaitAnswers gives the lanes a moment, because a goodbye can overtake the
// answers that the node sent on them before it.
func (s *session) awaitAnswers() {
	busy := func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.lanes) > len(s.idle)
	}
	for deadline := time.Now().Add(time.Second); busy() && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
}

func (s *session) deliver(f wire.Frame) error {
	n, err := protocol.ParseOutcome(f)
	if errors.Is(err, wire.ErrProtocol) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.calls[f.ID]
	if c == nil {
		return wire.Violation("an answer to call %d, which is not in progress", f.ID)
	}
	delete(s.calls, f.ID)
	s.strays = slices.DeleteFunc(s.strays, func(stray *call) bool { return stray == c })
	c.n, c.rest, c.err = n, bytes.Clone(f.Body[8:]), err
	close(c.done)
	return nil
}

// start sends a request. If that fails, waiting for the call says so.
func (s *session) start(req protocol.Request) *call {
	s.mu.Lock()
	s.lastID++
	c := &call{id: s.lastID, done: make(chan struct{})}
	if s.alive.Err() == nil {
		s.calls[c.id] = c
	}
	s.mu.Unlock()
	s.send(protocol.Call, c.id, req.Append(nil))
	return c
}

func (s *session) send(kind wire.Kind, id uint64, body []byte) {
	if err := s.control.Send(s.client.Timeout, kind, id, body); err != nil {
		s.stop(s.blame(err))
	}
}

func (s *session) wait(ctx context.Context, c *call) (int64, error) {
	var err error
	select {
	case <-c.done:
		return c.n, c.err
	case <-s.alive.Done():
		err = context.Cause(s.alive)
	case <-ctx.Done():
		err = ctx.Err()
	}
	select {
	case <-c.done: // the answer came first
		return c.n, c.err
	default:
		return 0, err
	}
}

// leave makes later calls wait for c, if it is still in progress.
func (s *session) leave(c *call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[c.id] != nil {
		s.strays = append(s.strays, c)
	}
}

// settle waits until no call that was left can change the file. It fails if the
// session or ctx has ended.
func (s *session) settle(ctx context.Context) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := context.Cause(s.alive); err != nil {
			return err
		}
		s.mu.Lock()
		var stray *call
		if len(s.strays) > 0 {
			stray = s.strays[0]
		}
		s.mu.Unlock()
		if stray == nil {
			return nil
		}
		_, _ = s.wait(ctx, stray) // its outcome was its caller's business
	}
}

// tenths is how many times in one timeout a session pings and looks for progress.
const tenths = 10

// watch pings the node, and ends the session if the control connection, or a lane
// in use, shows no sign of life. It counts ticks, not time, so that a client that
// was suspended does not blame its node.
func (s *session) watch() {
	interval := max(min(s.client.Timeout, s.welcome.Lease), wire.MinTimeout) / tenths
	// A sign of life is noticed up to two ticks late, and the timeout is a promise.
	limit := int(s.client.Timeout/interval) - 2
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for control := (progress{}); ; {
		select {
		case <-s.alive.Done():
			return
		case <-ticker.C:
		}
		if max(control.stillFor(s.control.Received()), s.stillestLane()) >= limit {
			s.stop(s.blame(wire.Silence(s.client.Timeout)))
			return
		}
		s.send(protocol.Ping, 0, nil)
	}
}

// progress follows a count that grows while all is well.
type progress struct {
	last  uint64
	ticks int
}

// stillFor is called at each tick, and returns for how many the count has not moved.
func (p *progress) stillFor(count uint64) int {
	if p.ticks++; count != p.last {
		*p = progress{last: count}
	}
	return p.ticks
}
