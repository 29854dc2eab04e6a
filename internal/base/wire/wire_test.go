package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// recorded is a connection whose peer has said all that it will.
type recorded struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (r *recorded) Read(p []byte) (int, error)     { return r.in.Read(p) }
func (r *recorded) Write(p []byte) (int, error)    { return r.out.Write(p) }
func (*recorded) SetReadDeadline(time.Time) error  { return nil }
func (*recorded) SetWriteDeadline(time.Time) error { return nil }
func (*recorded) Close() error                     { return nil }

func replay(data []byte) *Conn { return NewConn(&recorded{in: bytes.NewReader(data)}) }

func frame(kind Kind, id uint64, body string) []byte {
	header := Frame{Kind: kind, ID: id, Length: len(body)}.header()
	return append(header[:], body...)
}

func TestDataSurvivesAnyCutOnEitherSide(t *testing.T) {
	sizes := rapid.SliceOfN(rapid.SampledFrom([]int{0, 1, 7, minLent - 1, minLent, bufferSize, bufferSize + 1}), 0, 40)
	rapid.Check(t, func(t *rapid.T) {
		var parts [][]byte
		for i, n := range sizes.Draw(t, "sent") {
			parts = append(parts, bytes.Repeat([]byte{byte(i + 1)}, n))
		}
		want := bytes.Join(parts, nil)
		r := &recorded{}
		sender, from := NewConn(r), Over(parts)
		sender.QueueData(9, 100, &from, int64(len(want)))
		sender.Queue(FirstKind, 9, []byte("end"))
		require.NoError(t, sender.Flush())

		got := make([]byte, len(want))
		cut := rapid.IntRange(0, len(got)).Draw(t, "cut")
		receiver, to := replay(r.out.Bytes()), Over([][]byte{got[:cut], nil, got[cut:]})
		f, err := receiver.Next()
		if len(want) > 0 {
			require.Equal(t, Frame{Kind: Data, Length: len(want), ID: 9, Offset: 100}, f)
			require.NoError(t, receiver.ReceiveData(&to, f.Length))
			f, err = receiver.Next()
		}
		require.NoError(t, err)
		require.True(t, bytes.Equal(want, got))
		require.Equal(t, "end", string(f.Body))
		_, err = receiver.Next()
		require.Equal(t, io.EOF, err)
	})
}

func TestBadFramesAreRefusedBeforeTheirPayload(t *testing.T) {
	for _, f := range []Frame{
		{Kind: FirstKind, Length: MaxMessage + 1}, {Kind: Data, Length: MaxData + 1}, {Kind: Data},
		{Kind: Data, Length: 1, Offset: -1}, {Kind: Data, Length: 2, Offset: 1<<63 - 2},
	} {
		header := f.header()
		_, err := replay(header[:]).Next()
		require.ErrorIs(t, err, ErrProtocol, "%+v", f)
	}
	whole := frame(FirstKind, 1, "body")
	for n := 1; n < len(whole); n++ {
		_, err := replay(whole[:n]).Next()
		require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	}
}

func TestErrorsKeepTheirCause(t *testing.T) {
	for _, cause := range causes[1:] {
		sent := fmt.Errorf("context: %w", cause)
		got := ParseError(AppendError(nil, sent))
		require.ErrorIs(t, got, cause)
		require.EqualError(t, got, sent.Error())
	}
	require.ErrorIs(t, ParseError(AppendError(nil, syscall.ENOENT)), fs.ErrNotExist)
	require.ErrorIs(t, ParseError(AppendError(nil, syscall.EOPNOTSUPP)), errors.ErrUnsupported)
	require.NotContains(t, ParseError(AppendError(nil, errors.New("\x1b[2J"))).Error(), "\x1b")
}

func TestListenAddresses(t *testing.T) {
	for given, want := range map[string]string{
		":70": "127.0.0.1:70", "70": "127.0.0.1:70", "0.0.0.0:0": "0.0.0.0:0", "[::]:1": "[::]:1", "io1:2": "io1:2",
		"": "", "io1": "", "io1:http": "", "io1:65536": "", "::1": "",
	} {
		got, err := listenAddress(given)
		require.Equal(t, want, got)
		require.Equal(t, want == "", err != nil, given)
	}
}

func TestAClientExplainsWhatItHasReachedAndKeepsItsToken(t *testing.T) {
	client := Client{Service: Service{"ionode", 1}, Token: "secret"}
	for want, said := range map[string][]byte{
		"not collio ionode":            []byte("SSH-2.0-OpenSSH_9.2p1 Debian-2+deb12u3\r\n"),
		`the service there is "mover"`: frame(kindGreeting, magic, "\x01\x00\x00mover"),
		"version 2 of the protocol":    frame(kindGreeting, magic, "\x02\x00\x00ionode"),
		"set COLLIO_TLS_CA":            frame(kindGreeting, magic, "\x01\x00\x01ionode"),
		"too busy":                     frame(kindRefusal, magic, "\x00too busy"),
	} {
		peer := &recorded{in: bytes.NewReader(said)}
		_, err := client.shake(NewConn(peer), "", nil)
		require.ErrorContains(t, err, want)
		require.Zero(t, peer.out.Len())
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(append(frame(Data, 1, "abc"), frame(FirstKind, 2, "\x01gone")...))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, used := replay(data), 0
		for {
			f, err := c.Next()
			if err != nil || f.Length > len(data) {
				return
			}
			payload := f.Body
			if f.Kind == Data {
				payload = make([]byte, f.Length)
				if to := At(payload); c.ReceiveData(&to, f.Length) != nil {
					return
				}
			}
			header := f.header()
			require.True(t, bytes.HasPrefix(data[used:], append(header[:], payload...)))
			require.Error(t, ParseError(payload))
			used += headerSize + f.Length
		}
	})
}

func FuzzHandshake(f *testing.F) {
	f.Add(frame(kindLogin, 1, "secret\x00hello"))
	f.Add(frame(kindLogin, 2, "secret\x00hello"))
	f.Add(append(frame(kindGreeting, magic, "\x01\x00\x00s"), frame(kindWelcome, 0, "hi")...))
	f.Fuzz(func(t *testing.T, data []byte) {
		service := Service{"s", 1}
		err := Server{Service: service}.Accept(replay(data), func(token Token, _ []byte) ([]byte, error) {
			if !token.Equal("secret") {
				return nil, ErrToken
			}
			return nil, nil
		})
		if err == nil {
			require.True(t, bytes.HasPrefix(data[headerSize:], []byte("secret\x00")) && data[8] == 1)
		}
		if _, err := (Client{Service: service}).shake(replay(data), "", nil); err == nil {
			require.Equal(t, "COLLIO\r\n", string(data[8:16]))
		}
	})
}
