package ftp

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/textproto"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/hsm/hsmtest"
)

const hang = time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type site struct {
	*hsmtest.Service
	t   *testing.T
	ftp *Server
}

func startSite(t *testing.T, o Options) *site {
	t.Parallel()
	s := &site{t: t, Service: hsmtest.Start(t, hsmtest.Options{Simulated: true})}
	s.start(o)
	t.Cleanup(func() { s.ftp.Stop(context.Background()) })
	return s
}

func (s *site) start(o Options) {
	o.Listen, o.Service, o.Limits.Penalty = ":0", s.Address, time.Millisecond
	var err error
	s.ftp, err = Start(o)
	require.NoError(s.t, err)
}

// peer is an FTP client.
type peer struct {
	t     *testing.T
	conn  net.Conn
	text  *textproto.Conn
	trust *tls.Config // once it uses TLS
}

func dial(t *testing.T, address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(hang)))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func (s *site) connect(greeting int) *peer {
	conn := dial(s.t, s.ftp.Addr().String())
	p := &peer{t: s.t, conn: conn, text: textproto.NewConn(conn)}
	p.expect(greeting)
	return p
}

func (s *site) admin() *peer { return s.connect(220).signIn("admin", s.Token) }

func (p *peer) signIn(name, token string) *peer {
	p.do(331, "USER "+name)
	p.do(230, "PASS "+token)
	return p
}

func (p *peer) expect(code int) string {
	p.t.Helper()
	_, text, err := p.text.ReadResponse(code)
	require.NoError(p.t, err)
	return text
}

func (p *peer) do(code int, command string) string {
	p.t.Helper()
	require.NoError(p.t, p.text.PrintfLine("%s", command))
	return p.expect(code)
}

func (p *peer) expectEnd() {
	p.t.Helper()
	_, err := p.text.ReadLine()
	require.ErrorIs(p.t, err, io.EOF)
}

func (p *peer) passive() (port string) {
	p.t.Helper()
	return strings.Split(p.do(229, "EPSV"), "|")[3]
}

// begin starts a transfer, and returns its data connection.
func (p *peer) begin(command string) net.Conn {
	p.t.Helper()
	conn := dial(p.t, "127.0.0.1:"+p.passive())
	if p.do(150, command); p.trust != nil {
		return tls.Client(conn, p.trust)
	}
	return conn
}

// send starts an upload, and leaves it unfinished.
func (p *peer) send(command, data string) net.Conn {
	p.t.Helper()
	conn := p.begin(command)
	_, err := io.WriteString(conn, data)
	require.NoError(p.t, err)
	return conn
}

func (p *peer) put(command, data string) {
	p.t.Helper()
	p.send(command, data).Close()
	p.expect(226)
}

func (p *peer) get(command string) string {
	p.t.Helper()
	data, err := io.ReadAll(p.begin(command))
	require.NoError(p.t, err)
	p.expect(226)
	return string(data)
}

// refuse expects a transfer not to start.
func (p *peer) refuse(code int, command string) {
	p.t.Helper()
	p.passive()
	p.do(code, command)
}
