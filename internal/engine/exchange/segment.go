package exchange

import (
	"encoding/binary"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/chunk"
)

// A host's message for a stage is a head, the descriptions of its ranks'
// segments and, for a write, their data in the same order. The reply to a read is
// the offset at which the file ends, and the data. Numbers take 8 bytes.
const (
	messageHead = 2 * 8 // the sender, and the length of the descriptions
	segmentHead = 5 * 8 // the rank, its manner, the room for its fragment, that fragment's length, and the data's
	replyHead   = 8
)

// manner is how a segment's data travels.
type manner int64

const (
	packed manner = iota // in the message or the reply
	placed               // between the rank's buffer and the stage, by a copy or in a message for each run
	halted               // not at all, although it has room
)

// segment is one rank's part of one stage.
type segment struct {
	rank     int
	manner   manner
	fragment chunk.Fragment // where it lies in the stage
	data     []byte
	size     int64 // of its room in the message or the reply
}

func putNumbers(b []byte, numbers ...int64) {
	for i, n := range numbers {
		binary.LittleEndian.PutUint64(b[8*i:], uint64(n))
	}
}

func number(b []byte, i int) int64 { return int64(binary.LittleEndian.Uint64(b[8*i:])) }

// describe fills b with the description of a segment whose offsets count from the stage's origin.
func describe(b []byte, rank int, how manner, span chunk.Span, size int64) {
	var fragment []byte
	if how != halted {
		fragment = chunk.AppendFragment(b[segmentHead:segmentHead], span)
	}
	putNumbers(b, int64(rank), int64(how), int64(len(b)-segmentHead), int64(len(fragment)), size)
}

var errDamaged = fault.New(fault.Other, "another host sent damaged data; do all ranks run the same version of Collio?")

// appendSegments lists the segments of a message, and returns its sender and their
// data's length. It checks their fragments against a stage's size, unless that is 0.
func appendSegments(list []segment, message []byte, withData bool, stageSize int64) (_ []segment, sender int, total int64, err error) {
	if len(message) < messageHead || uint64(number(message, 1)) > uint64(len(message)-messageHead) {
		return list, 0, 0, errDamaged
	}
	b, data := message[messageHead:][:number(message, 1)], message[messageHead+number(message, 1):]
	for len(b) > 0 {
		if len(b) < segmentHead {
			return list, 0, 0, errDamaged
		}
		s := segment{rank: int(number(b, 0)), manner: manner(number(b, 1)), size: number(b, 4)}
		room, length := uint64(number(b, 2)), uint64(number(b, 3))
		if b = b[segmentHead:]; room > uint64(len(b)) || length > room || uint64(s.size) > 1<<30 || withData && s.size > int64(len(data)) {
			return list, 0, 0, errDamaged
		}
		if s.fragment, b = b[:length], b[room:]; withData {
			s.data, data = data[:s.size], data[s.size:]
		}
		if stageSize > 0 {
			if size, err := s.fragment.Check(stageSize); err != nil || s.manner == packed && size != s.size {
				return list, 0, 0, errDamaged
			}
		}
		list, total = append(list, s), total+s.size
	}
	return list, int(number(message, 0)), total, nil
}

// The tags of a lap's messages. index is the stage's in the lap.
func messageTag(index int32) int64       { return int64(index) << 32 }
func replyTag(index int32) int64         { return int64(index)<<32 | 1 }
func runTag(index int32, rank int) int64 { return int64(index)<<32 | int64(rank+2) }
