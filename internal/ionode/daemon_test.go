package ionode_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// These tests speak the protocol badly. Those of storage/ionode speak it well.

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

const hang = time.Minute

var client = wire.Client{Service: protocol.Service, Token: ionodetest.Token, Timeout: hang}

// session opens the file "a", and returns the control connection and a lane.
func session(t *testing.T, address string) (control, lane *wire.Conn) {
	control, body, err := client.Dial(t.Context(), address, protocol.Append(nil, protocol.Hello{}))
	require.NoError(t, err)
	t.Cleanup(func() { control.Close() })
	control.ReceiveWithin(hang)
	welcome, _, err := protocol.Parse[protocol.Welcome](body)
	require.NoError(t, err)
	open := protocol.Request{Arguments: protocol.Arguments{Op: protocol.Open, Write: true, Create: true}, Path: "a"}
	require.NoError(t, control.Send(hang, protocol.Call, 1, open.Append(nil)))
	answer, err := control.Next()
	require.NoError(t, err)
	require.Equal(t, protocol.Done, answer.Kind)

	lane, _, err = client.Dial(t.Context(), address, protocol.Append(nil, protocol.Hello{Session: welcome.Session, Lane: 1}))
	require.NoError(t, err)
	t.Cleanup(func() { lane.Close() })
	return control, lane
}

func TestAViolationEndsTheSessionAndWritesNothing(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{})
	list, _ := protocol.AppendExtents(nil, []storage.Extent{{Length: 2}})
	data := func(lane *wire.Conn, id uint64, offset, n int64) {
		from := wire.At(make([]byte, n))
		lane.Queue(protocol.Write, 1, list)
		lane.QueueData(id, offset, &from, n)
		lane.Queue(protocol.End, 1, nil)
	}
	for name, violate := range map[string]func(control, lane *wire.Conn){
		"too much data":     func(_, lane *wire.Conn) { data(lane, 1, 0, 3) },
		"too little data":   func(_, lane *wire.Conn) { data(lane, 1, 0, 1) },
		"misplaced data":    func(_, lane *wire.Conn) { data(lane, 1, 1, 2) },
		"another transfer":  func(_, lane *wire.Conn) { data(lane, 2, 0, 2) },
		"a ragged list":     func(_, lane *wire.Conn) { lane.Queue(protocol.Write, 1, list[1:]) },
		"a ping on a lane":  func(_, lane *wire.Conn) { lane.Queue(protocol.Ping, 1, nil) },
		"a list on control": func(control, _ *wire.Conn) { control.Queue(protocol.Write, 2, list) },
		"an empty call":     func(control, _ *wire.Conn) { control.Queue(protocol.Call, 2, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			control, lane := session(t, c.Nodes[0].Address)
			violate(control, lane)
			require.NoError(t, control.Flush())
			require.NoError(t, lane.Flush())
			for {
				f, err := control.Next()
				if err != nil {
					require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
					break
				}
				require.ErrorContains(t, wire.ParseError(f.Body), "protocol violation")
			}
			content, err := os.ReadFile(filepath.Join(c.Root, "a"))
			require.NoError(t, err)
			require.Empty(t, content)
		})
	}
	_, _, err := client.Dial(t.Context(), c.Nodes[0].Address, protocol.Append(nil, protocol.Hello{Lane: 1}))
	require.ErrorContains(t, err, "has ended this handle's session")
}

// FuzzSession sends frames of any kind and content on both connections. The node
// must survive, and release everything once the client has gone.
func FuzzSession(f *testing.F) {
	list, _ := protocol.AppendExtents(nil, []storage.Extent{{Offset: 3, Length: 2}})
	lock := protocol.Request{Arguments: protocol.Arguments{Op: protocol.Lock, Extent: storage.Extent{Length: 9}}}
	f.Add(uint8(protocol.Write), list, uint8(wire.Data), []byte("ab"), lock.Append(nil))
	f.Add(uint8(protocol.Read), list, uint8(protocol.End), []byte{}, []byte{})
	c := ionodetest.Start(f, 1, ionode.Config{})
	f.Fuzz(func(t *testing.T, kind1 uint8, body1 []byte, kind2 uint8, body2, call []byte) {
		if r, err := protocol.ParseRequest(call); err == nil && (r.Op == protocol.Preallocate || r.Op == protocol.Reserve) {
			t.Skip("that could fill the disk")
		}
		control, lane := session(t, c.Nodes[0].Address)
		lane.Queue(wire.Kind(kind1), 1, body1)
		lane.Queue(wire.Kind(kind2), 1, body2)
		_ = lane.Send(hang, protocol.End, 1, nil) // the node may have hung up by now
		control.Queue(protocol.Call, 2, call)
		_ = control.Send(hang, protocol.Call, 3, call)
		_, _ = control.Next()
		control.Close()
		require.Eventually(t, func() bool { return c.Nodes[0].Stats().Sessions == 0 }, hang, 100*time.Microsecond)
		require.Zero(t, c.Nodes[0].Stats().Locks.Waiting)
	})
}
