package ftp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/textproto"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/internal/ionode/ionodetest"
)

func TestTransfersResume(t *testing.T) {
	p := startSite(t, Options{}).admin()
	p.put("STOR f", "0123\r\n45")
	p.put("APPE f", "67")
	p.do(350, "REST 9")
	p.put("STOR f", "abc")
	require.Equal(t, "12", p.do(213, "SIZE f"))
	p.do(350, "REST 6")
	require.Equal(t, "456abc", p.get("RETR f"))
	require.Equal(t, "0123\r\n456abc", p.get("RETR f"), "REST holds for one transfer")
	for _, verb := range []string{"RETR", "STOR"} {
		p.do(350, "REST 13")
		p.refuse(554, verb+" f")
	}
	p.do(501, "REST -1")
	p.put("APPE new", "x")
	p.put("STOR f", "short")
	require.Equal(t, "xshort", p.get("RETR new")+p.get("RETR f"))
}

func TestAcknowledgedUploadsSurviveAPowerCut(t *testing.T) {
	s := startSite(t, Options{})
	for _, step := range []struct{ command, data, want string }{{"STOR f", "a", "a"}, {"APPE f", "b", "ab"}, {"STOR f", "c", "c"}} {
		s.admin().put(step.command, step.data)
		s.Crash()
		s.ftp.Stop(t.Context())
		require.NoError(t, s.Boot())
		s.start(Options{})
		require.Equal(t, step.want, s.admin().get("RETR f"))
	}
}

func TestFailedOverwriteKeepsTheOldFile(t *testing.T) {
	s := startSite(t, Options{})
	p := s.admin()
	p.put("STOR f", "old")

	p.send("STOR f", "aborted")
	p.do(426, "\xff\xf4\xff\xf2ABOR")
	p.expect(226)

	reset := p.send("STOR f", "reset").(*net.TCPConn)
	require.NoError(t, reset.SetLinger(0))
	reset.Close()
	p.expect(426)

	dying := s.admin()
	data := dying.send("STOR f", "died")
	require.NoError(t, dying.conn.(*net.TCPConn).CloseWrite())
	dying.expect(426)
	data.Close()

	s.Disks[0].(*disk.Sim).SetCapacity(0)
	p.send("STOR f", strings.Repeat("x", 32<<10)).Close()
	p.expect(452)
	s.Disks[0].(*disk.Sim).SetCapacity(1 << 30)

	require.Equal(t, "old", p.get("RETR f"))
	p.refuse(554, "APPE f") // which would join the old file to the new one's tail
	p.put("STOR f", "new")
	p.put("APPE f", "er")
	require.Equal(t, "f\r\nnewer", p.get("NLST")+p.get("RETR f"))
}

func TestANewFileGetsItsNameOnlyWhenWhole(t *testing.T) {
	p := startSite(t, Options{}).admin()
	cut := func(name, data string) {
		p.do(200, "ALLO 99")
		p.send("STOR "+name, data).Close()
		p.expect(426)
		p.refuse(550, "RETR "+name)
	}
	for _, name := range []string{"f", strings.Repeat("n", maxName)} {
		cut(name, "an older and longer attempt")
		cut(name, "0123")
		require.Equal(t, "3", p.do(213, "SIZE "+name), "a client that had sent it all must still resume")
		p.do(350, "REST 5")
		p.refuse(554, "STOR "+name)
		p.do(350, "REST 3")
		p.put("STOR "+name, "345")
		require.Equal(t, name+"\r\n012345", p.get("NLST -a")+p.get("RETR "+name))
		p.do(250, "DELE "+name)
	}
	cut("f", "0123")
	require.Equal(t, ".f.ftp-part\r\n", p.get("NLST -a"))
	p.do(250, "DELE f")
	p.do(550, "SIZE f")
	p.do(350, "REST 3")
	p.refuse(550, "STOR f")
	require.Empty(t, p.get("NLST -a"))
}

func TestTheLaterOfTwoUploadsOfANewNameWins(t *testing.T) {
	s := startSite(t, Options{})
	first, second := s.admin(), s.admin()
	early, late := first.send("STOR f", "early"), second.send("STOR f", "la")
	early.Close()
	first.expect(451)
	first.refuse(550, "RETR f")
	_, err := io.WriteString(late, "te")
	require.NoError(t, cmp.Or(err, late.Close()))
	second.expect(226)
	require.Equal(t, "late", first.get("RETR f"))
}

func TestUploadShorterThanAnnounced(t *testing.T) {
	p := startSite(t, Options{}).admin()
	p.put("STOR f", "old")
	for _, name := range []string{"f", "new"} {
		p.do(200, "ALLO 5")
		p.send("STOR "+name, "part").Close()
		require.Contains(t, p.expect(426), "4 of the 5 bytes")
	}
	p.refuse(550, "RETR new")
	p.put("APPE new", "ts")
	require.Equal(t, "oldparts", p.get("RETR f")+p.get("RETR new"))
	for _, data := range []string{"whole", "and more"} {
		p.do(200, "ALLO 5")
		p.put("STOR f", data)
		require.Equal(t, data, p.get("RETR f"))
	}
}

func TestTLS(t *testing.T) {
	cert, key := ionodetest.Certificate(t, "127.0.0.1")
	config, err := wire.ServerTLS(cert, key)
	require.NoError(t, err)
	s := startSite(t, Options{TLS: config})
	p := s.connect(220)
	require.Contains(t, p.do(211, "FEAT"), "AUTH TLS")
	p.do(534, "USER admin")
	p.do(503, "PASS "+s.Token)
	p.do(234, "AUTH TLS")
	p.trust, err = wire.ClientTLS(cert)
	require.NoError(t, err)
	p.trust.ServerName = "127.0.0.1"
	p.text = textproto.NewConn(tls.Client(p.conn, p.trust))
	p.signIn("admin", s.Token).refuse(521, "STOR f")
	p.do(534, "PROT C")
	p.do(200, "PROT P")
	p.put("STOR f", "old")

	// An upload that ends without TLS's own mark is known to be cut short.
	for _, name := range []string{"f", "new"} {
		p.send("STOR "+name, "part").(*tls.Conn).NetConn().Close()
		p.expect(426)
	}
	p.refuse(550, "RETR new")
	p.put("APPE new", "t and rest")
	require.Equal(t, "old", p.get("RETR f"))
	require.Equal(t, "part and rest", p.get("RETR new"))

	s.connect(220).do(421, "AUTH TLS\r\nUSER admin")
}

func TestDirectories(t *testing.T) {
	p := startSite(t, Options{}).admin()
	require.Equal(t, `"/a ""b""" created.`, p.do(257, `MKD a "b"`))
	p.do(250, `CWD /../a "b"`)
	p.put("STOR f", "12345")
	p.do(550, "CWD f")
	p.do(550, "SIZE .")
	p.do(213, "MFMT 20010203040506 f")
	p.do(200, "SITE CHMOD 750 f")
	p.do(503, "RNTO g")
	p.do(350, "RNFR f")
	p.do(250, "RNTO g")
	require.Equal(t, "20010203040506", p.do(213, "MDTM g"))
	require.Regexp(t, `^-rwxr-x--- +1 admin +admin +5 Feb  3  2001 g\r\n$`, p.get("LIST -la"))
	require.Equal(t, p.get("LIST"), p.get("LIST g"))
	require.Regexp(t, `^type=file;size=5;modify=20010203040506;unique=\d+;UNIX.mode=0750;UNIX.owner=admin; g\r\n$`, p.get("MLSD"))
	require.Equal(t, "MLST OPTS size;", p.do(200, "OPTS MLST Size;colour;"))
	require.Contains(t, p.do(250, "MLST g"), "\n size=5; /a \"b\"/g\n")
	p.refuse(501, "MLSD g")
	p.do(250, "CDUP")
	require.Equal(t, p.do(257, "PWD"), p.do(257, "XPWD"))
	p.refuse(550, `STOR a "b"`)
	p.do(550, `RMD a "b"`)
	p.do(250, `DELE a "b"/g`)
	p.do(250, `RMD a "b"`)
	require.Empty(t, p.get("NLST"))
	p.refuse(550, "RETR \xff")
	p.do(221, "QUIT")
	p.expectEnd()
}

func TestNamesStayText(t *testing.T) {
	s := startSite(t, Options{})
	const name, shown = "a\r\n226 done\x1b[2J␛", "a␛000D␛000A226 done␛001B[2J␛241B"
	_, err := s.Client().Mkdir(t.Context(), client.Ref{Path: name}, 0o755)
	require.NoError(t, err)
	p := s.admin()
	for _, command := range []string{"NLST", "LIST", "MLSD"} {
		require.Regexp(t, `^[ -~]*\Q`+shown+`\E\r\n$`, p.get(command))
	}
	p.do(250, "CWD "+shown)
	require.Contains(t, p.do(257, "PWD"), shown)
}

func TestRefusals(t *testing.T) {
	var log bytes.Buffer
	s := startSite(t, Options{Options: gateway.Options{Log: slog.New(slog.NewTextHandler(&log, nil))}})
	token, err := s.Client().AddUser(t.Context(), "reader", false)
	require.NoError(t, err)
	admin := s.admin()
	admin.do(257, "MKD d")
	admin.put("STOR d/f", "private")

	p := s.connect(220)
	p.do(530, "EPSV")
	for _, login := range [gateway.MaxFailures][2]string{{"admin", token}, {token, token}, {"reader", "wrong"}} {
		p.do(331, "USER "+login[0])
		p.do(530, "PASS "+login[1])
	}
	p.expectEnd()

	p = s.connect(220).signIn("reader", token)
	for _, command := range []string{"RETR d/f", "STOR d/f", "APPE d/f", "STOR d/g", "LIST d", "SIZE d/f", "DELE d/f", "RNFR d/f", "RMD d", "MKD d/e"} {
		p.refuse(550, command)
	}
	p.put("STOR own", "x")
	require.NoError(t, s.Client().RevokeUser(t.Context(), "reader"))
	p.refuse(530, "RETR own")
	p.expectEnd()

	s.ftp.Stop(t.Context())
	require.Contains(t, log.String(), "refused a token")
	require.NotRegexp(t, token+"|"+s.Token, log.String())
}

func TestLimits(t *testing.T) {
	limited := func(t *testing.T, l gateway.Limits) *site {
		return startSite(t, Options{Options: gateway.Options{Limits: l}})
	}
	for name, l := range map[string]gateway.Limits{"connections": {Connections: 1}, "per host": {PerHost: 1}} {
		t.Run(name, func(t *testing.T) {
			s := limited(t, l)
			first := s.connect(220)
			s.connect(421).expectEnd()
			first.do(421, strings.Repeat("x", maxLine))
			require.Eventually(t, func() bool { // the place is free once the session has ended
				conn, err := textproto.Dial("tcp", s.ftp.Addr().String())
				if err == nil {
					defer conn.Close()
					_, _, err = conn.ReadResponse(220)
				}
				return err == nil
			}, hang, time.Millisecond)
		})
	}
	t.Run("sign in", func(t *testing.T) {
		limited(t, gateway.Limits{SignIn: 300 * time.Millisecond}).connect(220).expect(421)
	})
	t.Run("idle", func(t *testing.T) { limited(t, gateway.Limits{Idle: time.Millisecond}).admin().expect(421) })
}

func TestStalledDataConnection(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	conn := dataConn{Conn: near, idle: time.Millisecond}
	_, err := conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, errCut)
	_, err = conn.Write(make([]byte, 1))
	require.ErrorIs(t, err, errCut)
}

func TestStopLetsATransferFinish(t *testing.T) {
	s := startSite(t, Options{})
	idle, p := s.admin(), s.admin()
	data := p.send("STOR f", "data")
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.ftp.Stop(context.Background())
	}()
	idle.expect(421)
	data.Close()
	p.expect(226)
	<-stopped
}

func TestPassivePorts(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	startSite(t, Options{Ports: Ports{taken.Addr().(*net.TCPAddr).Port, 1}}).admin().do(425, "EPSV")
}

func TestActiveMode(t *testing.T) {
	p := startSite(t, Options{}).admin()
	p.put("STOR f", "data")
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	p.do(200, fmt.Sprintf("EPRT |1|127.0.0.1|%d|", l.Addr().(*net.TCPAddr).Port))
	p.do(150, "RETR f")
	conn, err := l.Accept()
	require.NoError(t, err)
	defer conn.Close()
	data, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.Equal(t, "data", string(data))
	p.expect(226)
	p.do(425, "RETR f")
}
