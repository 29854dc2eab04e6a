package tape

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
)

// StreamID tells one stored stream from every other, even from a copy of it.
type StreamID [16]byte

// MarshalText gives the ID in hexadecimal.
func (id StreamID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText undoes MarshalText.
func (id *StreamID) UnmarshalText(text []byte) error {
	if len(text) != 2*len(id) {
		return fmt.Errorf("%q is not a stream's ID", text)
	}
	_, err := hex.Decode(id[:], text)
	return err
}

// Address says where a stream lies. Its JSON form is stored.
type Address struct {
	Stream StreamID `json:"stream"`
	Length int64    `json:"length"`
	Width  int      `json:"width"`
	// Spans are in the order in which they were written.
	Spans []Span `json:"spans"`
}

// Span is the bytes [Offset, Offset+Length) of a lane, in consecutive frames from
// Position of a cartridge.
type Span struct {
	Cartridge string `json:"cartridge"`
	Position  int64  `json:"position"`
	Lane      int    `json:"lane"`
	Offset    int64  `json:"offset"`
	Length    int64  `json:"length"`
}

// footprint is the tape that s takes.
func (s Span) footprint() int64 {
	return s.Length + headerSize*((s.Offset+s.Length-1)/blockSize-s.Offset/blockSize+1)
}

// Cartridges lists the cartridges of a, each once.
func (a Address) Cartridges() []string {
	var names []string
	for _, s := range a.Spans {
		if !slices.Contains(names, s.Cartridge) {
			names = append(names, s.Cartridge)
		}
	}
	return names
}

// On returns how much of a cartridge the stream takes.
func (a Address) On(cartridge string) (bytes int64) {
	for _, s := range a.Spans {
		if s.Cartridge == cartridge {
			bytes += s.footprint()
		}
	}
	return bytes
}

// Compare orders addresses by cartridge and position, which is the order in which
// to recall them.
func Compare(a, b Address) int {
	if len(a.Spans) == 0 || len(b.Spans) == 0 {
		return cmp.Compare(len(a.Spans), len(b.Spans))
	}
	x, y := a.Spans[0], b.Spans[0]
	return cmp.Or(cmp.Compare(len(x.Cartridge), len(y.Cartridge)), cmp.Compare(x.Cartridge, y.Cartridge), cmp.Compare(x.Position, y.Position))
}

// add records a frame, as part of the span before it if it follows that.
func (a *Address) add(frame Span) {
	for i := len(a.Spans) - 1; i >= 0; i-- {
		s := &a.Spans[i]
		if s.Lane != frame.Lane {
			continue
		}
		if s.Cartridge == frame.Cartridge && s.Offset+s.Length == frame.Offset && frame.Offset%blockSize == 0 &&
			s.Position+s.footprint() == frame.Position {
			s.Length += frame.Length
			return
		}
		break
	}
	a.Spans = append(a.Spans, frame)
}

func streamOffset(width, lane int, offset int64) int64 {
	return (offset/blockSize*int64(width)+int64(lane))*blockSize + offset%blockSize
}

// frame returns the frame that holds byte x of the stream.
func (a Address) frame(x int64) (Span, bool) {
	block := x / blockSize
	lane, start := int(block%int64(a.Width)), block/int64(a.Width)*blockSize
	at := start + x%blockSize
	for _, s := range a.Spans {
		if s.Lane != lane || at < s.Offset || at >= s.Offset+s.Length {
			continue
		}
		from := max(start, s.Offset)
		return Span{
			Cartridge: s.Cartridge,
			Position:  s.Position + from - s.Offset + headerSize*(from/blockSize-s.Offset/blockSize),
			Lane:      lane,
			Offset:    from,
			Length:    min(start+blockSize, s.Offset+s.Length) - from,
		}, true
	}
	return Span{}, false
}
