package ionode

import (
	"context"
	"errors"
	"sync"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// lane is a connection that carries one list at a time, on its caller's goroutine.
type lane struct {
	id      uint64
	conn    *wire.Conn
	encoded []byte

	// The session's mutex guards the rest.
	busy     bool
	transfer uint64 // the id of the latest
	pulse    uint64 // the node's count of its progress
	progress progress
}

// move carries out a checked list of total bytes.
func (s *session) move(ctx context.Context, kind wire.Kind, d storage.IOD, total int64) (int64, error) {
	select {
	case s.laneSlots <- struct{}{}:
		defer func() { <-s.laneSlots }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	l, err := s.takeLane(ctx)
	if err != nil {
		return 0, err
	}
	stop := context.AfterFunc(ctx, func() { l.conn.Close() })
	moved, refusal, err := l.exchange(kind, d, total)
	cancelled := !stop()
	s.returnLane(l, err == nil && !cancelled)
	switch {
	case err == nil:
		return moved, refusal
	case !cancelled:
		return moved, s.fail(err)
	case kind == protocol.Write:
		// The node may still be writing what it had received.
		s.leave(s.start(protocol.Request{Arguments: protocol.Arguments{Op: protocol.Abandon, Target: l.id}}))
	}
	return moved, ctx.Err()
}

func (s *session) takeLane(ctx context.Context) (l *lane, err error) {
	s.mu.Lock()
	if n := len(s.idle); n > 0 {
		l, s.idle = s.idle[n-1], s.idle[:n-1]
		l.busy, l.transfer = true, l.transfer+1
		s.mu.Unlock()
		return l, nil
	}
	s.lastID++
	l = &lane{id: s.lastID, busy: true, transfer: 1}
	s.mu.Unlock()

	dialling, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.alive, cancel)()
	// A host name may stand for several machines; the session is on just one.
	hello := protocol.Append(nil, protocol.Hello{Session: s.welcome.Session, Lane: l.id})
	l.conn, _, err = s.client.Dial(dialling, s.control.RemoteAddr().String(), hello)

	s.mu.Lock()
	defer s.mu.Unlock()
	switch ended := context.Cause(s.alive); {
	case ended != nil:
		if err == nil {
			l.conn.Close()
		}
		return nil, ended
	case err != nil:
		return nil, s.blame(err)
	}
	s.lanes[l.id] = l
	return l, nil
}

func (s *session) returnLane(l *lane, reusable bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.busy = false; reusable {
		s.idle = append(s.idle, l)
		return
	}
	l.conn.Close()
	delete(s.lanes, l.id)
}

func (s *session) notePulses(body []byte) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(body) > 0 {
		var p protocol.Pulse
		if p, body, err = protocol.Parse[protocol.Pulse](body); err != nil {
			return err
		}
		if l := s.lanes[p.Lane]; l != nil {
			l.pulse = p.Count
		}
	}
	return nil
}

// stillestLane is called at each tick. It returns the most ticks for which a lane
// in use has made no progress at either end.
func (s *session) stillestLane() (ticks int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lanes {
		if l.busy {
			ticks = max(ticks, l.progress.stillFor(l.transfer+l.pulse+l.conn.Received()))
		}
	}
	return ticks
}

// exchange makes the round trip. A refusal is the node's answer; after an err the
// lane is useless.
func (l *lane) exchange(kind wire.Kind, d storage.IOD, total int64) (moved int64, refusal, err error) {
	if kind == protocol.Read && len(d.File) > protocol.MaxExtents {
		// The node answers the first extents before it reads the next, so neither
		// side may wait for the other. If sending fails, so does receiving.
		var sender sync.WaitGroup
		defer sender.Wait()
		sender.Go(func() {
			if l.request(kind, d) != nil {
				l.conn.Close()
			}
		})
		if moved, refusal, err = l.answer(kind, d, total); err != nil {
			l.conn.Close()
		}
		return moved, refusal, err
	}
	if err := l.request(kind, d); err != nil {
		return 0, nil, err
	}
	return l.answer(kind, d, total)
}

func (l *lane) request(kind wire.Kind, d storage.IOD) error {
	memory := wire.Over(d.Memory)
	var sent int64
	for list := d.File; len(list) > 0; {
		n := min(len(list), protocol.MaxExtents)
		var bytes int64
		l.encoded, bytes = protocol.AppendExtents(l.encoded[:0], list[:n])
		l.conn.Queue(kind, l.transfer, l.encoded)
		if kind == protocol.Write {
			l.conn.QueueData(l.transfer, sent, &memory, bytes)
		}
		list, sent = list[n:], sent+bytes
	}
	l.conn.Queue(protocol.End, l.transfer, nil)
	return l.conn.Flush()
}

func (l *lane) answer(kind wire.Kind, d storage.IOD, total int64) (received int64, refusal, err error) {
	memory := wire.Over(d.Memory)
	for {
		f, err := l.conn.Next()
		switch {
		case err != nil:
			return received, nil, err
		case f.ID != l.transfer:
			return received, nil, wire.Violation("a frame of transfer %d inside transfer %d", f.ID, l.transfer)
		case f.Kind != wire.Data:
			moved, refusal := protocol.ParseOutcome(f)
			switch {
			case errors.Is(refusal, wire.ErrProtocol):
				return received, nil, refusal
			case moved > total, kind == protocol.Read && moved != received, kind == protocol.Write && refusal == nil && moved != total:
				return received, nil, wire.Violation("the node reports %d bytes of a list of %d", moved, total)
			}
			return moved, refusal, nil
		case kind != protocol.Read || f.Offset != received || int64(f.Length) > total-received:
			return received, nil, wire.Violation("data that was not asked for")
		}
		if err := l.conn.ReceiveData(&memory, f.Length); err != nil {
			return received, nil, err
		}
		received += int64(f.Length)
	}
}
