package fabric

import (
	"context"

	"github.com/collio/collio/internal/comm/shm"
)

// Stream is a rank's side of a flow of data in which a receiver knows how many
// messages are to come under a tag, and how many bytes, but not from whom.
type Stream struct {
	Group *Group
	// Bell is rung at the end of each transfer, which [Transfer.Done] then shows.
	Bell *shm.Bell
	// Paced has even a short message wait for its receive, which bounds what a
	// receiver holds, at the price of an answer.
	Paced bool
}

// anyone is the sender under which the messages of a stream are matched.
const anyone = -1

// Send starts to send data, which must stay as it is until the transfer is done.
func (s *Stream) Send(to int, tag int64, data []byte) *Transfer {
	if s.Group.e.streamed.Add(1); len(data) == 0 {
		s.Group.e.empty.Add(1)
	}
	t := s.Group.transfer(true, to, tag, data)
	t.op, t.key.from, t.bell, t.paced = opStream, anyone, s.Bell, s.Paced && len(data) > 0
	return t.start()
}

// Recv starts to receive the next message with a tag, into buf.
func (s *Stream) Recv(tag int64, buf []byte) *Transfer { return s.recv(tag, buf, nil) }

// RecvInto is Recv for one of several messages that share a space. Each cuts what
// it needs off the front as it comes. All are started before any is waited for.
func (s *Stream) RecvInto(tag int64, space *[]byte) *Transfer { return s.recv(tag, nil, space) }

func (s *Stream) recv(tag int64, buf []byte, space *[]byte) *Transfer {
	t := s.Group.transfer(false, s.Group.rank, tag, buf)
	t.op, t.key.from, t.bell, t.space = opStream, anyone, s.Bell, space
	return t.start()
}

// Done reports whether Wait would return at once.
func (t *Transfer) Done() bool { return len(t.done) > 0 }

// Message is Wait for a receive from RecvInto that is done. It returns the message.
func (t *Transfer) Message() ([]byte, error) { return t.waitGrown(context.Background()) }
