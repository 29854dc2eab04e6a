package wire

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// socket counts what it reads, and writes without raising SIGPIPE: inside a C
// program that signal is not Go's to ignore, and a dead peer would kill the rank.
type socket struct {
	net.Conn
	raw      syscall.RawConn // nil for a connection with no descriptor
	received atomic.Uint64
}

// Dial connects as [net.Dialer] does, for other libraries' clients. Writing to
// the connection never raises SIGPIPE.
func Dial(ctx context.Context, network, address string) (net.Conn, error) {
	c, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return newSocket(c), nil
}

func newSocket(c net.Conn) *socket {
	s := &socket{Conn: c}
	if sc, ok := c.(syscall.Conn); ok {
		if raw, err := sc.SyscallConn(); err == nil {
			s.raw = raw
		}
	}
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	s.received.Add(uint64(n))
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if err := s.writeAll([][]byte{p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// writeAll gathers parts into as few system calls as it can. It changes the list.
func (s *socket) writeAll(parts net.Buffers) error {
	if s.raw == nil {
		_, err := parts.WriteTo(s.Conn)
		return err
	}
	var failure error
	err := s.raw.Write(func(fd uintptr) (done bool) {
		for len(parts) > 0 {
			n, err := unix.SendmsgBuffers(int(fd), parts, nil, nil, unix.MSG_NOSIGNAL)
			switch {
			case err == nil:
				parts = skip(parts, n)
			case errors.Is(err, unix.EAGAIN):
				return false
			case !errors.Is(err, unix.EINTR):
				failure = os.NewSyscallError("sendmsg", err)
				return true
			}
		}
		return true
	})
	return cmp.Or(err, failure)
}

func skip(parts [][]byte, n int) [][]byte {
	for len(parts) > 0 && n >= len(parts[0]) {
		n -= len(parts[0])
		parts = parts[1:]
	}
	if n > 0 {
		parts[0] = parts[0][n:]
	}
	return parts
}
