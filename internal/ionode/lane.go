package ionode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// lane is a connection that carries one transfer at a time.
type lane struct {
	session *session
	id      uint64
	conn    *wire.Conn
	file    *opened
	ctx     context.Context
	cancel  context.CancelFunc
	done    chan struct{}
	list    []storage.Extent

	inFile atomic.Bool   // a call to the file system is in progress
	beats  atomic.Uint64 // signs of life other than bytes received
}

func (s *session) addLane(id uint64, c *wire.Conn) (*lane, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.file.Load()
	switch {
	case s.ending:
		return nil, errEnded
	case f == nil:
		return nil, errNoFile
	case s.lanes[id] != nil || len(s.lanes) >= maxLanes:
		return nil, fmt.Errorf("one handle may have %d data connections, each with its own number: %w", maxLanes, syscall.EAGAIN)
	}
	l := &lane{session: s, id: id, conn: c, file: f, done: make(chan struct{})}
	l.ctx, l.cancel = context.WithCancel(s.ctx)
	s.lanes[id] = l
	s.work.Add(1)
	return l, nil
}

// pulses returns the body of a Pong.
func (s *session) pulses() (body []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, l := range s.lanes {
		if l.inFile.Load() {
			l.beats.Add(1)
		}
		body = protocol.Append(body, protocol.Pulse{Lane: id, Count: l.beats.Load() + l.conn.Received()})
	}
	return body
}

func (l *lane) stop() {
	l.cancel()
	l.conn.Close()
}

func (l *lane) run() {
	s := l.session
	defer s.work.Done()
	defer close(l.done)
	var err error
	for err == nil {
		err = l.serveOne()
	}
	// Any other error is the client going away, which its session reports.
	if errors.Is(err, wire.ErrProtocol) {
		s.cancel(err)
	}
	l.stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.lanes, l.id)
}

// serveOne carries out the next transfer. An error ends the lane.
func (l *lane) serveOne() error {
	d := l.session.daemon
	l.conn.ReceiveWithin(0) // between transfers, the control connection vouches for the client
	f, err := l.conn.Next()
	if err != nil {
		return err
	}
	t := transfer{lane: l, id: f.ID, kind: f.Kind}
	if t.kind != protocol.Read && t.kind != protocol.Write {
		return wire.Violation("a transfer starts with a frame of kind %d", f.Kind)
	}
	if d.calls.TryAcquire(1) {
		defer d.calls.Release(1)
	} else {
		t.failure = errStopping
	}
	if err := cmp.Or(t.run(f), l.ctx.Err()); err != nil {
		return err
	}
	if t.kind == protocol.Write {
		d.writes.Add(1)
		d.bytesWritten.Add(t.moved)
	} else {
		d.reads.Add(1)
		d.bytesRead.Add(t.moved)
	}
	kind, body := protocol.Outcome(t.moved, cause(t.failure))
	return l.conn.Send(d.config.Idle, kind, t.id, body)
}
