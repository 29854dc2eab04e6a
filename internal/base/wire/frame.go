package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// Limits on the payload of one frame.
const (
	MaxMessage = 64 << 10
	MaxData    = 16 << 20
)

const headerSize = 24

// Kind says what a frame holds.
type Kind uint32

// The kinds that all services share. A service numbers its own from FirstKind.
const (
	Data Kind = iota + 1
	kindGreeting
	kindLogin
	kindWelcome
	kindRefusal

	FirstKind Kind = 16
)

// ErrProtocol marks bytes that break the protocol. The connection is then useless.
var ErrProtocol = errors.New("protocol violation")

// Violation formats an error that wraps [ErrProtocol].
func Violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

// Frame is a frame that has arrived.
type Frame struct {
	Kind   Kind
	Length int
	ID     uint64
	Offset int64
	// Body is a message's payload, valid until the next frame is read. It is nil
	// for Data, whose payload is still to be taken with [Conn.ReceiveData].
	Body []byte
}

func (f Frame) header() (b [headerSize]byte) {
	binary.LittleEndian.PutUint32(b[0:], uint32(f.Kind))
	binary.LittleEndian.PutUint32(b[4:], uint32(f.Length))
	binary.LittleEndian.PutUint64(b[8:], f.ID)
	binary.LittleEndian.PutUint64(b[16:], uint64(f.Offset))
	return b
}

func parseHeader(b []byte) (Frame, error) {
	f := Frame{
		Kind:   Kind(binary.LittleEndian.Uint32(b[0:])),
		ID:     binary.LittleEndian.Uint64(b[8:]),
		Offset: int64(binary.LittleEndian.Uint64(b[16:])),
	}
	length, limit := binary.LittleEndian.Uint32(b[4:]), uint32(MaxMessage)
	if f.Kind == Data {
		limit = MaxData
	}
	switch {
	case length > limit:
		return Frame{}, Violation("a frame of %d bytes is over the limit of %d", length, limit)
	case f.Kind == Data && length == 0:
		return Frame{}, Violation("an empty data frame")
	case f.Offset < 0 || f.Offset > math.MaxInt64-int64(length):
		return Frame{}, Violation("a frame has the offset %d", f.Offset)
	}
	f.Length = int(length)
	return f, nil
}

// Cursor is a position in a list of buffers. It changes neither the list nor,
// by itself, the buffers.
type Cursor struct {
	current []byte
	rest    [][]byte
}

// Over returns a cursor at the start of buffers.
func Over(buffers [][]byte) Cursor { return Cursor{rest: buffers} }

// At returns a cursor at the start of one buffer.
func At(buffer []byte) Cursor { return Cursor{current: buffer} }

// take passes over 1 to limit contiguous bytes, and returns them. There must be some.
func (c *Cursor) take(limit int) []byte {
	for len(c.current) == 0 {
		c.current, c.rest = c.rest[0], c.rest[1:]
	}
	part := c.current[:min(limit, len(c.current))]
	c.current = c.current[len(part):]
	return part
}
