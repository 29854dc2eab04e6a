// Package protocol defines what the ionode driver and the daemon say to each
// other, in the frames of package wire.
//
// A handle is a session: one control connection, and up to [MaxLanes] lanes that
// carry data. The session ends when its control connection does.
//
// On the control connection the client sends Calls, which the node answers in any
// order with Done or Failed under the same id. The client also sends Pings, and
// the node answers each at once with a Pong, whatever else it is waiting for.
//
// A lane carries one transfer at a time, and the node's answer ends with Done or
// Failed. The client sends all of its part without waiting:
//
//	write:  (Write Data*)+ End          answer: Done or Failed
//	read:   Read+ End                   answer: Data* and Done or Failed
package protocol

import (
	"encoding/binary"
	"math"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/storage"
)

// Service is this protocol. Any change to it needs a new version.
var Service = wire.Service{Name: "ionode", Version: 2}

// Limits.
const (
	// MaxExtents is the length of the part of a list that one frame holds.
	MaxExtents = wire.MaxMessage / extentSize
	// MaxLanes is how many transfers one handle has in progress.
	MaxLanes = 8
	// MaxCalls is how many calls and locks one handle has in progress.
	MaxCalls = 1024
	// MaxPath is the length of a path, in bytes.
	MaxPath = 4096
)

const extentSize = 16

// The kinds of frame.
const (
	Call    = wire.FirstKind + iota // a Request
	Done                            // a result: a number, and what the call adds
	Failed                          // a number (the bytes moved) and an error
	Ping                            // empty
	Pong                            // a Pulse for each lane
	Goodbye                         // an error: why the node ends the session
	Write                           // extents, whose data follows
	Read                            // extents
	End                             // empty: the list is complete
)

// AppendExtents appends the body of a Read or a Write, and returns their total.
func AppendExtents(b []byte, extents []storage.Extent) (_ []byte, total int64) {
	for _, e := range extents {
		b = binary.LittleEndian.AppendUint64(b, uint64(e.Offset))
		b = binary.LittleEndian.AppendUint64(b, uint64(e.Length))
		total += e.Length
	}
	return b, total
}

// ParseExtents appends to list the extents in b that are not empty. They and
// their total end within int64.
func ParseExtents(list []storage.Extent, b []byte) (_ []storage.Extent, total int64, err error) {
	if len(b)%extentSize != 0 {
		return nil, 0, wire.Violation("a list of %d bytes", len(b))
	}
	for ; len(b) > 0; b = b[extentSize:] {
		e := storage.Extent{Offset: int64(binary.LittleEndian.Uint64(b)), Length: int64(binary.LittleEndian.Uint64(b[8:]))}
		if !Valid(e) || e.Length > math.MaxInt64-total {
			return nil, 0, wire.Violation("an extent has offset %d and length %d", e.Offset, e.Length)
		}
		if total += e.Length; e.Length > 0 {
			list = append(list, e)
		}
	}
	return list, total, nil
}

// Valid reports whether e lies in [0, 2^63).
func Valid(e storage.Extent) bool {
	return e.Offset >= 0 && e.Length >= 0 && e.Length <= math.MaxInt64-e.Offset
}

// Outcome returns the frame that reports a number and, unless it is nil, an error.
func Outcome(n int64, err error) (wire.Kind, []byte) {
	body := binary.LittleEndian.AppendUint64(nil, uint64(n))
	if err != nil {
		return Failed, wire.AppendError(body, err)
	}
	return Done, body
}

// ParseOutcome is the reverse of Outcome. If f is neither Done nor Failed, or is
// damaged, the error wraps [wire.ErrProtocol].
func ParseOutcome(f wire.Frame) (int64, error) {
	if f.Kind != Done && f.Kind != Failed || len(f.Body) < 8 {
		return 0, wire.Violation("a frame of kind %d and %d bytes stands for an answer", f.Kind, f.Length)
	}
	switch n := int64(binary.LittleEndian.Uint64(f.Body)); {
	case n < 0:
		return 0, wire.Violation("a negative answer")
	case f.Kind == Failed:
		return n, wire.ParseError(f.Body[8:])
	default:
		return n, nil
	}
}
