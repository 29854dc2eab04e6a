package mover

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/collio/collio/internal/base/wire"
)

// maxCommand is how long a command may keep its caller waiting.
const maxCommand = 10 * time.Minute

// session serves one connection.
type session struct {
	*Server
	link link
	// pulse is how often the client wants to hear that its call is alive.
	pulse     time.Duration
	lastPulse time.Time
	call      uint64
	broken    error // of the connection

	// Of a write: the bytes left in the current frame, and whether all frames have come.
	pending int64
	ended   bool
}

func (s *session) run(door wire.Server) {
	err := door.Accept(s.link.Conn, func(_ wire.Token, hello []byte) ([]byte, error) {
		d := decoder{rest: hello}
		s.pulse = max(time.Duration(d.int()), wire.MinTimeout) / 4
		return nil, d.end()
	})
	// A stranger gets no longer than a call's timeout to show a grant.
	for idle := s.config.Timeout; err == nil; idle = idleLimit {
		s.link.ReceiveWithin(idle)
		var f wire.Frame
		if f, err = s.link.next(s.vouch); err != nil || f.Kind != kindOrder || !s.mark(s.link.Conn, true) {
			return
		}
		s.serve(f)
		if err = s.broken; !s.mark(s.link.Conn, false) {
			return
		}
	}
}

func (s *session) serve(f wire.Frame) {
	s.call, s.lastPulse, s.ended = f.ID, time.Now(), false
	var result []byte
	o, err := s.verify(f.Body)
	refused := err != nil
	switch {
	case refused:
		if o.op == opWrite {
			s.drain()
		}
	case o.op == opWrite:
		if err = s.write(o); err != nil {
			s.drain()
		}
	case o.op == opRead:
		err = s.read(o)
	default:
		result, err = s.await(o)
	}
	s.link.SendWithin(s.config.Timeout)
	if err != nil {
		s.link.Queue(kindFailed, s.call, wire.AppendError(nil, err))
	} else {
		s.link.queue(kindDone, s.call, result)
	}
	if s.flush(); refused {
		_ = s.note(err) // hangs up
	}
}

// note keeps the first error of the connection, and returns it.
func (s *session) note(err error) error {
	if s.broken == nil {
		s.broken = err
	}
	return s.broken
}

func (s *session) flush() { _ = s.note(s.link.Flush()) }

// progress tells the client, now and then, that its call is alive.
func (s *session) progress() error {
	if now := time.Now(); now.Sub(s.lastPulse) >= s.pulse {
		s.lastPulse = now
		s.link.SendWithin(s.config.Timeout)
		s.link.Queue(kindBusy, s.call, nil)
		s.flush()
	}
	return s.broken
}

// nextData returns the next frame of a write, or io.EOF after the last.
func (s *session) nextData() (wire.Frame, error) {
	if s.ended {
		return wire.Frame{}, io.EOF
	}
	s.link.ReceiveWithin(s.config.Timeout)
	f, err := s.link.Next()
	switch {
	case err != nil:
		return f, s.note(io.ErrUnexpectedEOF)
	case f.ID != s.call || f.Kind != wire.Data && f.Kind != kindEnd:
		return f, s.note(wire.Violation("a frame is no part of transfer %d", s.call))
	case f.Kind == kindEnd:
		s.ended = true
		return f, io.EOF
	}
	s.pending = int64(f.Length)
	return f, nil
}

// receive fills b from the current frame.
func (s *session) receive(b []byte) error {
	s.link.ReceiveWithin(s.config.Timeout)
	s.pending -= int64(len(b))
	to := wire.At(b)
	return s.note(s.link.ReceiveData(&to, len(b)))
}

// drain discards the rest of a write that has failed, because the client listens
// only once it has sent everything.
func (s *session) drain() {
	b := getBuffer(BlockSize)
	defer b.release()
	for left := int64(MaxTransfer); s.progress() == nil; {
		if s.pending == 0 {
			if _, err := s.nextData(); err != nil {
				break
			}
		}
		n := min(s.pending, b.size)
		if left -= n; left < 0 {
			_ = s.note(wire.Violation("a transfer is over the limit of %d bytes", int64(MaxTransfer)))
		} else {
			_ = s.receive(b.bytes[:n]) // which progress reports
		}
	}
}

// await runs a command, and keeps the client waiting meanwhile.
func (s *session) await(o order) ([]byte, error) {
	ctx, cancel := context.WithTimeout(s.ctx, maxCommand)
	var pulses sync.WaitGroup
	defer pulses.Wait()
	defer cancel()
	pulses.Go(func() {
		defer cancel()
		for s.progress() == nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(s.pulse):
			}
		}
	})
	return s.obey(ctx, o)
}
