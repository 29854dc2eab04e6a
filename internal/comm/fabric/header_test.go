package fabric

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

func frameOf(h header, payload []byte) []byte {
	var head [headerSize]byte
	h.encode(&head)
	return append(head[:], payload...)
}

func TestDamagedFramesAreRefused(t *testing.T) {
	for name, frame := range map[string][]byte{
		"short":               make([]byte, headerSize-1),
		"long":                frameOf(header{size: MaxInline + 1}, make([]byte, MaxInline+1)),
		"unknown kind":        frameOf(header{kind: kinds}, nil),
		"unknown operation":   frameOf(header{op: ops}, nil),
		"negative size":       frameOf(header{size: -1, ticket: 1}, nil),
		"wrong size":          frameOf(header{size: 2}, []byte{1}),
		"empty payload":       frameOf(header{ticket: 1}, nil),
		"oversized request":   frameOf(header{kind: kindRequest, size: MaxBody + 1, ticket: 1}, nil),
		"failure of nothing":  frameOf(header{kind: kindFailure}, nil),
		"watch with contents": frameOf(header{kind: kindWatch}, []byte{1}),
	} {
		_, _, err := decodeFrame(frame)
		require.Error(t, err, name)
	}
}

func FuzzDecodeFrame(f *testing.F) {
	f.Add(frameOf(header{op: opBcast, group: worldID, tag: collectiveTag, size: 3}, []byte("abc")))
	f.Add(frameOf(header{kind: kindRequest, group: serviceID, tag: 9, size: 1 << 20, ticket: 4}, nil))
	f.Add(frameOf(header{kind: kindFailure}, encodeError(&RankError{Rank: 3, Err: context.Canceled})))
	f.Add(frameOf(header{kind: kindFinished}, nil))
	f.Fuzz(func(t *testing.T, frame []byte) {
		h, payload, err := decodeFrame(frame)
		if err != nil {
			return
		}
		require.Equal(t, frame, frameOf(h, payload))
		require.GreaterOrEqual(t, h.size, 0)
		require.NotEmpty(t, h.op.String())
		if h.kind >= kindRefusal && h.kind < kindDropped {
			require.NotEmpty(t, decodeError(payload).Error())
		}
	})
}
