package fabric

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/collio/collio/internal/base/fault"
)

// kind says what a frame is.
type kind uint8

const (
	// These carry size bytes: in the frame, or apart if they have a ticket.
	kindMessage kind = iota
	kindRequest      // tag numbers the call
	kindReply        // tag numbers the call

	// These carry an error.
	kindRefusal  // in place of a message
	kindWithdraw // asks to drop the message with this ticket
	kindFailure  // the run has failed

	// These carry nothing.
	kindDropped  // answers kindWithdraw
	kindTaken    // answers kindWithdraw: too late
	kindWatch    // asks for the next three
	kindLingers  // the sender will stay in the scope that group names
	kindReturned // its body has returned
	kindFinished // it has left every group
	kinds
)

// header starts every frame.
type header struct {
	kind   kind
	op     op
	group  ID
	tag    int64
	size   int
	ticket uint64
}

const headerSize = 2 + 5*8

func (h *header) encode(b *[headerSize]byte) {
	b[0], b[1] = byte(h.kind), byte(h.op)
	for i, v := range [...]uint64{h.group[0], h.group[1], uint64(h.tag), uint64(h.size), h.ticket} {
		binary.LittleEndian.PutUint64(b[2+8*i:], v)
	}
}

// decodeFrame splits a frame into its header and the bytes that follow.
func decodeFrame(frame []byte) (header, []byte, error) {
	if len(frame) < headerSize || len(frame) > MaxFrame {
		return header{}, nil, fmt.Errorf("a frame of %d bytes", len(frame))
	}
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(frame[2+8*i:]) }
	if word(3) > math.MaxInt {
		return header{}, nil, fmt.Errorf("a message of %d bytes", word(3))
	}
	h := header{
		kind: kind(frame[0]), op: op(frame[1]), group: ID{word(0), word(1)},
		tag: int64(word(2)), size: int(word(3)), ticket: word(4),
	}
	payload := frame[headerSize:]
	return h, payload, h.check(len(payload))
}

func (h *header) check(payload int) error {
	var fits bool
	switch {
	case h.kind >= kinds || h.op >= ops:
		return fmt.Errorf("kind %d, operation %d", h.kind, h.op)
	case h.kind >= kindDropped:
		fits = payload == 0 && h.size == 0
	case h.kind >= kindRefusal:
		fits = payload > rankSize && h.size == 0
	case h.kind != kindMessage && h.size > MaxBody:
	case h.ticket != 0:
		fits = payload == 0 && h.size > 0
	default:
		fits = payload == h.size
	}
	if !fits {
		return fmt.Errorf("kind %d with %d bytes, of %d stated", h.kind, payload, h.size)
	}
	return nil
}

const rankSize = 4

// encodeError keeps the text of an error and its well-known causes.
func encodeError(e *RankError) []byte {
	var flags byte
	if errors.Is(e.Err, ErrFinished) {
		flags = 1
	}
	b := binary.LittleEndian.AppendUint32(nil, uint32(e.Rank))
	return append(append(b, flags), fault.Encode(e.Rank, e.Err)...)
}

// decodeError needs more than rankSize bytes.
func decodeError(b []byte) *RankError {
	err := fault.Decode(b[rankSize+1:])
	if err == nil {
		err = errors.New("no reason was given")
	}
	if b[rankSize] != 0 {
		err = finishedElsewhere{err}
	}
	return &RankError{Rank: int(int32(binary.LittleEndian.Uint32(b))), Err: err}
}

// finishedElsewhere is an error from another process that matched ErrFinished there.
type finishedElsewhere struct{ error }

func (e finishedElsewhere) Unwrap() []error { return []error{e.error, ErrFinished} }
