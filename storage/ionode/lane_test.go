package ionode

import (
	"encoding/binary"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// FuzzAnswer checks that whatever a node says, a read stays inside its buffer and
// counts just the bytes that it has filled.
func FuzzAnswer(f *testing.F) {
	frame := func(kind wire.Kind, body []byte) []byte {
		b := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, uint32(kind)), uint32(len(body)))
		return append(append(b, make([]byte, 16)...), body...)
	}
	f.Add(append(frame(wire.Data, []byte("abc")), frame(protocol.Outcome(3, nil))...))
	f.Add(frame(wire.Data, []byte("more than was asked for")))
	f.Add(frame(protocol.Outcome(3, nil)))
	f.Fuzz(func(t *testing.T, said []byte) {
		client, node := net.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			defer node.Close()
			_, _ = node.Write(said) // the client need not listen to it all
		}()
		buffer := make([]byte, 8)
		l := lane{conn: wire.NewConn(client)}
		n, _, err := l.answer(protocol.Read, storage.IOD{Memory: [][]byte{buffer[:2], buffer[2:]}}, 8)
		client.Close()
		<-done
		if err == nil {
			require.Equal(t, make([]byte, 8-n), buffer[n:])
			require.Greater(t, int64(len(said)), n)
		}
	})
}
