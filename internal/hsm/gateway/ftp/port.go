package ftp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/hsm/gateway"
)

const firstUserPort = 1024

// dataPort is where the next data connection comes from. It serves one transfer.
type dataPort struct {
	listener *net.TCPListener // in passive mode
	target   netip.AddrPort   // in active mode
}

func (p *dataPort) close() {
	if p.listener != nil {
		p.listener.Close()
	}
	*p = dataPort{}
}

var errEPSVOnly = reply{503, "Only EPSV may follow EPSV ALL."}

// listen opens a port on the address that the client has reached, and on no other.
func (s *session) listen() (port int, err error) {
	s.port.close()
	count := max(s.ports.Count, 1)
	for i, start := 0, rand.N(count); i < count; i++ {
		at := netip.AddrPortFrom(gateway.Host(s.conn.LocalAddr()), uint16(s.ports.First+(start+i)%count))
		if s.port.listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at)); err == nil {
			return s.port.listener.Addr().(*net.TCPAddr).Port, nil
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	s.Warn("no port for passive mode; see --ftp-ports", "error", err)
	return 0, reply{425, "No port is free for a data connection; try again later."}
}

func (s *session) passive(context.Context, string) (reply, error) {
	host := gateway.Host(s.conn.LocalAddr())
	switch {
	case s.epsvOnly:
		return errEPSVOnly, nil
	case !host.Is4():
		return reply{502, "Use EPSV over IPv6."}, nil
	}
	port, err := s.listen()
	return reply{227, fmt.Sprintf("Entering Passive Mode (%s,%d,%d).", strings.ReplaceAll(host.String(), ".", ","), port>>8, port&0xff)}, err
}

func (s *session) extendedPassive(_ context.Context, protocol string) (reply, error) {
	own := "2"
	if gateway.Host(s.conn.LocalAddr()).Is4() {
		own = "1"
	}
	switch {
	case strings.EqualFold(protocol, "ALL"):
		s.epsvOnly = true
		return reply{200, "Only EPSV from now on."}, nil
	case protocol != "" && protocol != own:
		return reply{522, "Network protocol not supported, use (" + own + ")"}, nil
	}
	port, err := s.listen()
	return reply{229, fmt.Sprintf("Entering Extended Passive Mode (|||%d|)", port)}, err
}

// mayDial keeps a client from aiming the gateway at anything but itself (RFC 2577).
func mayDial(target netip.AddrPort, peer netip.Addr) bool {
	return target.Addr().WithZone("") == peer.WithZone("") && target.Port() >= firstUserPort
}

func active(parse func(string) (netip.AddrPort, error)) handler {
	return func(s *session, _ context.Context, text string) (reply, error) {
		if s.epsvOnly {
			return errEPSVOnly, nil
		}
		s.port.close()
		peer := gateway.Host(s.conn.RemoteAddr())
		target, err := parse(text)
		if err != nil {
			return reply{}, err
		}
		if !mayDial(target, peer) {
			return reply{504, "Data goes only to your own address, on a port from 1024; use passive mode."}, nil
		}
		s.port.target = netip.AddrPortFrom(peer, target.Port())
		return reply{200, "The next transfer will connect there."}, nil
	}
}

// reach makes the TCP connection of a transfer.
func (s *session) reach(ctx context.Context) (net.Conn, error) {
	l := s.port.listener
	if l == nil {
		from := netip.AddrPortFrom(gateway.Host(s.conn.LocalAddr()), 0)
		return (&net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(from)}).DialContext(ctx, "tcp", s.port.target.String())
	}
	defer l.Close()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	// Every user of the client's host has its address. Clients connect before they send
	// the command, so one who got in first shows as a second connection that waits.
	var first net.Conn
	for first == nil || pending(l) {
		conn, err := l.Accept()
		switch {
		case err != nil:
		case gateway.Host(conn.RemoteAddr()) != gateway.Host(s.conn.RemoteAddr()):
			s.Warn("refused a data connection from another host", "peer", gateway.Host(conn.RemoteAddr()))
			conn.Close()
		case first == nil:
			first = conn
		default:
			s.Warn("refused two data connections for one transfer", "user", s.user.Name, "peer", gateway.Host(conn.RemoteAddr()))
			conn.Close()
			err = errors.New("two data connections")
		}
		if err != nil {
			if first != nil {
				first.Close()
			}
			return nil, err
		}
	}
	return first, nil
}

// pending reports whether Accept would return at once.
func pending(l *net.TCPListener) (ready bool) {
	if raw, err := l.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // it fails once l is closed, and then nothing waits
			n, err := 0, error(unix.EINTR)
			for errors.Is(err, unix.EINTR) {
				n, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			}
			ready = n > 0
		})
	}
	return ready
}

// withData runs move on a data connection, which is cut if ctx ends.
func (s *session) withData(ctx context.Context, move func(context.Context, net.Conn) error) error {
	opening, cancel := context.WithTimeout(ctx, s.Limits.SignIn)
	defer cancel()
	socket, err := s.reach(opening)
	if err != nil {
		return reply{425, "The data connection was not made."}
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	var conn net.Conn = dataConn{socket, s.Limits.Idle, s.protected}
	if s.protected {
		secure := tls.Server(conn, s.tls)
		if secure.HandshakeContext(opening) != nil {
			return reply{425, "The TLS handshake failed on the data connection."}
		}
		conn = secure
	}
	if err := move(ctx, conn); err != nil {
		// A reset, so that the client cannot take a part for the whole.
		_ = socket.(*net.TCPConn).SetLinger(0) // it may be closed already
		return err
	}
	conn.Close() // an uploader may have gone, and the client of a download checks its own end
	return nil
}

var errCut = reply{426, "The data connection broke, or stood still for too long."}

// dataConn fails with errCut when the connection breaks or stalls.
type dataConn struct {
	net.Conn
	idle time.Duration
	// underTLS makes the end of the stream an error. TLS marks the true end itself,
	// but crypto/tls also takes a bare FIN between records for one.
	underTLS bool
}

func (c dataConn) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(c.idle)) // Read fails if this does
	n, err := c.Conn.Read(p)
	if err != nil && (c.underTLS || !errors.Is(err, io.EOF)) {
		err = errCut
	}
	return n, err
}

func (c dataConn) Write(p []byte) (done int, err error) {
	const piece = 256 << 10 // so that a slow client is not taken for a silent one
	for done < len(p) {
		_ = c.SetWriteDeadline(time.Now().Add(c.idle)) // Write fails if this does
		n, err := c.Conn.Write(p[done:min(done+piece, len(p))])
		if done += n; err != nil {
			return done, errCut
		}
	}
	return done, nil
}
