package oncrpc

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

func TestReadRecord(t *testing.T) {
	record, err := ReadRecord(bytes.NewReader(words(4, 1, 0, lastFragment|8, 2, 3)), nil, 12)
	require.NoError(t, err)
	require.Equal(t, words(1, 2, 3), record)

	for want, streams := range map[error][][]byte{
		ErrTooLong:          {words(0xffffffff), words(8, 1, 2, lastFragment|8), make([]byte, 8*maxFragments)},
		io.ErrUnexpectedEOF: {words(lastFragment|8, 1)},
	} {
		for _, stream := range streams {
			_, err := ReadRecord(bytes.NewReader(stream), nil, 12)
			require.ErrorIs(t, err, want)
		}
	}
}

func TestAnswer(t *testing.T) {
	head := words(7, 0, 2, 100003, 3, 1)
	for name, c := range map[string]struct{ call, reply []byte }{
		"AUTH_SYS":       {slices.Concat(head, words(1, 20, 0, 0, 501, 20, 0, 0, 0, 9)), words(7, 1, 0, 0, 0, 501, 20, 9)},
		"AUTH_NONE":      {slices.Concat(head, words(0, 0, 0, 0, 9)), words(7, 1, 0, 0, 0, Nobody, Nobody, 9)},
		"short AUTH_SYS": {slices.Concat(head, words(1, 4, 0, 0, 0)), words(7, 1, 1, 1, 1)},
		"RPCSEC_GSS":     {slices.Concat(head, words(6, 0, 0, 0)), words(7, 1, 1, 1, 1)},
		"version 3":      {words(7, 0, 3), words(7, 1, 1, 0, 2, 2)},
	} {
		call, err := ParseCall(c.call)
		require.NoError(t, err, name)
		got := call.Answer(nil, func(e *Encoder) { e.Uint32(call.UID, call.GID, call.Arguments.Uint32()) })
		require.Equal(t, append(words(lastFragment|uint32(len(c.reply))), c.reply...), got, name)
	}
	_, err := ParseCall(words(7, 1, 2, 0, 0, 0, 0, 0, 0, 0))
	require.ErrorIs(t, err, ErrGarbage, "a reply is not a call")
}

func FuzzRecord(f *testing.F) {
	f.Add(words(lastFragment|52, 7, 0, 2, 100003, 3, 1, 0, 0, 0, 0, 5, 1, 2))
	f.Fuzz(func(t *testing.T, stream []byte) {
		record, err := ReadRecord(bytes.NewReader(stream), nil, 256)
		require.LessOrEqual(t, len(record), 256)
		call, parseErr := ParseCall(record)
		if err != nil || parseErr != nil {
			return
		}
		data := call.Arguments.Opaque(16)
		require.LessOrEqual(t, len(data), 16)
		var e Encoder
		e.Opaque(data)
		d := Decoder{rest: e.b}
		require.Equal(t, string(data), string(d.Opaque(16)))
		require.Empty(t, d.rest)
	})
}
