// Package gateway holds what the FTP and NFS gateways share: a listener with limits,
// and signing in.
//
// A gateway has no rights of its own. It calls the storage service as any client
// does, with the token of the user whom it serves.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
)

// MaxFailures is how many wrong tokens end a connection.
const MaxFailures = 3

// Options set up a gateway.
type Options struct {
	Listen  string      // as for [wire.Listen]
	Service string      // the control server's address
	Trust   *tls.Config // for the service and its movers; nil if they use no TLS
	Log     *slog.Logger
	Limits  Limits
}

// Limits bound what clients can hold. Zero means the default.
type Limits struct {
	Connections int           // at once
	PerHost     int           // connections from one address
	SignIn      time.Duration // from connecting to showing a good token or handle
	Idle        time.Duration // with no request, or no progress in a transfer
	Penalty     time.Duration // before a wrong token is answered
}

// Server accepts a gateway's connections.
type Server struct {
	Options
	listener net.Listener
	anchor   *client.Client // keeps the connection that the users' clients share

	draining, stopped context.Context
	drain, stop       context.CancelFunc
	workers           sync.WaitGroup
	warnings          *rate.Limiter

	mu    sync.Mutex
	hosts map[netip.Addr]int
	open  int
}

// Listen binds the address. [Server.Serve] must follow, or [Server.Stop].
func Listen(o Options) (*Server, error) {
	l := &o.Limits
	l.Connections, l.PerHost = cmp.Or(l.Connections, 256), cmp.Or(l.PerHost, 64)
	l.SignIn, l.Idle, l.Penalty = cmp.Or(l.SignIn, 30*time.Second), cmp.Or(l.Idle, 10*time.Minute), cmp.Or(l.Penalty, 500*time.Millisecond)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Server{Options: o, hosts: map[netip.Addr]int{}, warnings: rate.NewLimiter(1, 20)}
	var err error
	if s.anchor, err = s.Dial(""); err != nil {
		return nil, err
	}
	if s.listener, err = wire.Listen(o.Listen); err != nil {
		s.anchor.Close()
		return nil, err
	}
	s.stopped, s.stop = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.stopped)
	return s, nil
}

// Addr returns the address on which the gateway listens.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Draining ends when a connection should take no more requests.
func (s *Server) Draining() context.Context { return s.draining }

// Serve starts to accept connections. Each is closed when serve returns, or when the
// context that it is given ends. One that is over a limit is sent busy, and closed.
func (s *Server) Serve(busy string, serve func(context.Context, *net.TCPConn)) {
	s.workers.Go(func() {
		for s.draining.Err() == nil {
			conn, err := s.listener.Accept()
			if err != nil {
				if !errors.Is(err, net.ErrClosed) { // out of descriptors, most likely
					s.Warn("cannot accept a connection", "error", err)
					Sleep(s.draining, 100*time.Millisecond)
				}
				continue
			}
			host := Host(conn.RemoteAddr())
			if !s.enter(host) {
				s.Warn("turning a connection away", "peer", host, "limit", s.Limits.Connections, "limit_per_host", s.Limits.PerHost)
				_, _ = conn.Write([]byte(busy)) // which fits in a new socket's buffer
				conn.Close()
				continue
			}
			s.workers.Go(func() {
				defer conn.Close()
				defer s.leave(host)
				defer context.AfterFunc(s.stopped, func() { conn.Close() })()
				serve(s.stopped, conn.(*net.TCPConn))
			})
		}
	})
}

func (s *Server) enter(host netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open >= s.Limits.Connections || s.hosts[host] >= s.Limits.PerHost {
		return false
	}
	s.open++
	s.hosts[host]++
	return true
}

func (s *Server) leave(host netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open--
	if s.hosts[host]--; s.hosts[host] == 0 {
		delete(s.hosts, host)
	}
}

// Stop lets the requests in progress finish until ctx ends, and then cuts them off.
func (s *Server) Stop(ctx context.Context) {
	s.drain()
	s.listener.Close()
	defer context.AfterFunc(ctx, s.stop)()
	s.workers.Wait()
	s.stop()
	s.anchor.Close()
}

// Warn logs something that clients can cause, at a rate that cannot fill a disk.
func (s *Server) Warn(message string, args ...any) {
	if s.warnings.Allow() {
		s.Log.Warn(message, args...)
	}
}

// Dial returns a client that acts with a token.
func (s *Server) Dial(token string) (*client.Client, error) {
	return client.Dial(s.Service, client.Options{Credential: token, TLS: s.Trust})
}

// SignIn returns a client and its user, or [fs.ErrPermission] if text is not the token
// of a user whom accept takes. A refusal is slow, and says nothing of why.
func (s *Server) SignIn(ctx context.Context, peer net.Addr, text string, accept func(client.User) bool) (*client.Client, client.User, error) {
	if token, err := wire.ParseToken([]byte(text)); err == nil {
		c, err := s.Dial(string(token))
		if err != nil {
			return nil, client.User{}, err
		}
		user, err := c.Who(ctx)
		if err == nil && accept(user) {
			s.Log.Info("signed in", "user", user.Name, "peer", Host(peer))
			return c, user, nil
		}
		c.Close()
		if err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EINVAL) {
			return nil, client.User{}, err
		}
	}
	// Nothing that the client sent is logged: people type tokens in the wrong place.
	s.Warn("refused a token", "peer", Host(peer))
	Sleep(s.draining, s.Limits.Penalty)
	return nil, client.User{}, fs.ErrPermission
}

// Revoked reports whether a call failed with err because c's token has ended, rather
// than because of an access list.
func Revoked(ctx context.Context, c *client.Client, err error) bool {
	if errors.Is(err, fs.ErrPermission) {
		_, err = c.Who(ctx)
	}
	return errors.Is(err, fs.ErrPermission)
}

// Cause strips from a client's error the names, which hold the service's address and
// whatever the user typed.
func Cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	if link, ok := errors.AsType[*os.LinkError](err); ok {
		return link.Err
	}
	return err
}

// Host returns the IP address of one end of a TCP connection.
func Host(a net.Addr) netip.Addr { return a.(*net.TCPAddr).AddrPort().Addr().Unmap() }

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
