package ftp

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/gateway"
)

const (
	maxLine = 16 << 10 // bytes of a command
	maxHeld = 64       // commands that wait for a transfer to end
)

// reply is an answer on the control connection. A command that fails may return one
// as its error. The session ends after a 221 or a 421.
type reply struct {
	code int
	text string
}

func (r reply) Error() string { return r.text }

// request is a command, or the error that ended the control connection.
type request struct {
	verb, argument string
	err            error
}

// session is one control connection. Only its own goroutine changes it.
type session struct {
	*Server
	conn   net.Conn
	secure bool
	over   bool

	// Lines are read one at a time, on demand: a transfer must hear ABOR, and AUTH
	// must find no read in progress.
	lines   *bufio.Reader
	reading chan request // nil unless a read is in progress
	readers sync.WaitGroup
	held    []request

	name     string // from USER
	failures int
	client   *client.Client // nil until signed in
	user     client.User

	dir       string
	facts     []string
	protected bool // by PROT P
	epsvOnly  bool
	port      dataPort
	restart   int64  // from REST
	sizeHint  int64  // from ALLO
	renaming  string // from RNFR
}

func (srv *Server) serve(ctx context.Context, conn *net.TCPConn) {
	keepUrgentInline(conn)
	ctx = control.WithRoute(ctx, "ftp "+gateway.Host(conn.RemoteAddr()).String())
	s := &session{Server: srv, conn: conn, lines: bufio.NewReaderSize(conn, maxLine), dir: "/", facts: allFacts}
	defer s.close()
	s.send(reply{220, "Collio storage service. Sign in with a user's name and token."})
	for signInBy := time.Now().Add(s.Limits.SignIn); !s.over; {
		patience := s.Limits.Idle
		if s.client == nil {
			patience = time.Until(signInBy)
		}
		if r, err := s.next(patience); err != nil {
			s.send(s.explain(ctx, err))
		} else {
			s.send(s.run(ctx, r))
		}
	}
}

// keepUrgentInline is for clients that send part of ABOR as urgent data, which the
// kernel would otherwise take out of the stream.
func keepUrgentInline(conn *net.TCPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		// If this fails, such a client's ABOR is not understood, and nothing worse.
		_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_OOBINLINE, 1) })
	}
}

func (s *session) close() {
	s.port.close()
	s.conn.Close()
	s.readers.Wait()
	if s.client != nil {
		s.client.Close()
	}
}

// incoming yields the next line. Whoever receives it sets s.reading to nil.
func (s *session) incoming() <-chan request {
	if s.reading == nil {
		result := make(chan request, 1)
		s.reading = result
		s.readers.Go(func() {
			line, err := s.lines.ReadSlice('\n')
			switch {
			case errors.Is(err, bufio.ErrBufferFull):
				result <- request{err: reply{421, fmt.Sprintf("A command has at most %d bytes.", maxLine)}}
			case err != nil:
				result <- request{err: reply{421, "The connection has ended."}}
			default:
				verb, argument := parseCommand(string(line))
				result <- request{verb: verb, argument: argument}
			}
		})
	}
	return s.reading
}

func (s *session) next(patience time.Duration) (r request, err error) {
	if len(s.held) > 0 {
		r, s.held = s.held[0], s.held[1:]
		return r, r.err
	}
	select {
	case r = <-s.incoming():
		s.reading = nil
		return r, r.err
	case <-time.After(patience):
		return r, reply{421, "Idle for too long; connect again."}
	case <-s.Draining().Done():
		return r, reply{421, "The service is shutting down."}
	}
}

// send writes a reply, whose lines must have been through [escape].
func (s *session) send(r reply) {
	if r.code == 0 {
		return
	}
	text := fmt.Sprintf("%d %s\r\n", r.code, r.text)
	if strings.Contains(r.text, "\n") {
		text = fmt.Sprintf("%d-%s\r\n%[1]d End.\r\n", r.code, strings.ReplaceAll(r.text, "\n", "\r\n "))
	}
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.Limits.SignIn)) // Write fails if this does
	_, err := s.conn.Write([]byte(text))
	s.over = s.over || err != nil || r.code == 221 || r.code == 421
}

func (s *session) run(ctx context.Context, r request) reply {
	c, known := commands[cmp.Or(olderNames[r.verb], r.verb)]
	if r.verb != "RNTO" {
		s.renaming = ""
	}
	switch {
	case !known:
		return reply{502, "That command is not implemented."}
	case c.needs&user != 0 && s.client == nil:
		return reply{530, "Sign in first, with USER and PASS."}
	case c.needs&argument != 0 && r.argument == "":
		return reply{501, r.verb + " needs an argument."}
	}
	answer, err := c.run(s, ctx, r.argument)
	if c.needs&data != 0 {
		s.restart, s.sizeHint = 0, 0
	}
	if err != nil {
		return s.explain(ctx, err)
	}
	return answer
}

// explain turns an error into a reply: 5xx if trying again cannot help, or else 4xx.
func (s *session) explain(ctx context.Context, err error) reply {
	if r, ok := errors.AsType[reply](err); ok {
		return r
	}
	if s.client != nil && gateway.Revoked(ctx, s.client, err) {
		s.over = true
		return reply{530, "The token has been revoked."}
	}
	code, cause := 451, gateway.Cause(err)
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.ENOENT, syscall.EEXIST, syscall.EACCES, syscall.EPERM, syscall.ENOTDIR, syscall.EISDIR,
		syscall.ENOTEMPTY, syscall.ELOOP, syscall.EBUSY, syscall.EINVAL, syscall.ENAMETOOLONG:
		code = 550
	case syscall.EDQUOT, syscall.EFBIG:
		code = 552
	case syscall.ENOSPC:
		code = 452
	default:
		s.Warn("a command failed", "user", s.user.Name, "error", cause)
	}
	return reply{code, escape(cause.Error())}
}

// resolve gives the absolute path that an argument names.
func (s *session) resolve(argument string) string {
	name := unescape(argument)
	if path.IsAbs(name) {
		return path.Clean(name)
	}
	return path.Join(s.dir, name)
}

func (s *session) ref(argument string) client.Ref { return client.Ref{Path: s.resolve(argument)} }

func (s *session) auth(ctx context.Context, mechanism string) (reply, error) {
	switch mechanism = strings.ToUpper(mechanism); {
	case s.tls == nil:
		return reply{502, "The service has no certificate (see collio hsm serve --tls-cert)."}, nil
	case s.secure:
		return reply{503, "TLS is in use already."}, nil
	case mechanism != "TLS" && mechanism != "TLS-C" && mechanism != "SSL":
		return reply{504, "Use AUTH TLS."}, nil
	case s.lines.Buffered() > 0: // it would pass for something that TLS had protected
		return reply{421, "Nothing may follow AUTH before the handshake."}, nil
	}
	s.send(reply{234, "Begin the TLS handshake."})
	ctx, cancel := context.WithTimeout(ctx, s.Limits.SignIn)
	defer cancel()
	conn := tls.Server(s.conn, s.tls)
	s.conn, s.secure, s.over = conn, true, conn.HandshakeContext(ctx) != nil
	s.lines.Reset(conn)
	return reply{}, nil
}

var errNeedTLS = reply{534, "This service requires TLS: send AUTH TLS first (curl --ssl-reqd)."}

func (s *session) bufferSize(context.Context, string) (reply, error) {
	if !s.secure {
		return reply{503, "Send AUTH TLS first."}, nil
	}
	return reply{200, "PBSZ=0"}, nil
}

func (s *session) protect(_ context.Context, level string) (reply, error) {
	switch {
	case !s.secure:
		return reply{503, "Send AUTH TLS first."}, nil
	case !strings.EqualFold(level, "P"):
		return reply{534, "This service requires PROT P."}, nil
	}
	s.protected = true
	return reply{200, "Data connections will use TLS."}, nil
}

func (s *session) setUser(_ context.Context, name string) (reply, error) {
	switch {
	case s.tls != nil && !s.secure:
		return errNeedTLS, nil
	case s.client != nil:
		return reply{503, "Connect again to change the user."}, nil
	}
	s.name = name
	return reply{331, "Send the user's token as the password."}, nil
}

func (s *session) password(ctx context.Context, token string) (_ reply, err error) {
	name := s.name
	if s.name = ""; name == "" {
		return reply{503, "Send USER first."}, nil
	}
	s.client, s.user, err = s.SignIn(ctx, s.conn.RemoteAddr(), token, func(u client.User) bool { return u.Name == name })
	if errors.Is(err, fs.ErrPermission) {
		s.failures++
		s.over = s.failures >= gateway.MaxFailures
		return reply{530, "The name or the token is wrong, or the token has been revoked."}, nil
	}
	return reply{230, "Signed in."}, err
}
