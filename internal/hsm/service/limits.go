package service

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/locks"
	"github.com/collio/collio/internal/hsm/meta"
)

const (
	handshakeTime = 10 * time.Second
	maxHeaders    = 16 << 10 // bytes
	maxStreams    = 8192     // calls at once on one connection
	// maxDelay is the longest that a call waits for its user's rate to allow it.
	maxDelay = time.Second
)

func (s *Server) newGRPC(config *tls.Config) *grpc.Server {
	options := []grpc.ServerOption{
		grpc.ConnectionTimeout(handshakeTime),
		grpc.MaxHeaderListSize(maxHeaders),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.MaxRecvMsgSize(control.MaxMessage),
		grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(control.MaxMessage),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: control.PingInterval, Timeout: 2 * control.PingInterval}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: control.PingInterval / 2}),
		grpc.NumStreamWorkers(uint32(4 * runtime.GOMAXPROCS(0))), // whose stacks have grown already
		grpc.WaitForHandlers(true),
		grpc.InTapHandle(s.begin),
		grpc.UnaryInterceptor(s.watchUnary), grpc.StreamInterceptor(s.watchStream),
	}
	if config != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(config)))
	}
	s.memory.limit = s.config.Limits.RequestMemory
	g := metered{grpc.NewServer(options...), &s.memory}
	control.RegisterNamesServer(g, namesService{s: s})
	control.RegisterAccessServer(g, accessService{s: s})
	control.RegisterLocksServer(g, locksService{s: s, table: locks.NewTable(s.config.Limits.Locks)})
	control.RegisterDataServer(g, dataService{s: s})
	control.RegisterMoversServer(g, moversService{s: s})
	control.RegisterAccountsServer(g, accountsService{s: s})
	control.RegisterArchiveServer(g, archiveService{s: s})
	control.RegisterBackupsServer(g, backupsService{s: s})
	control.RegisterOperationsServer(g, operationsService{s: s})
	return g.server
}

// admit refuses a call that has no valid credential, and paces each user. What the
// caller may do is for the handler to check, in its own transaction.
func (s *Server) admit(ctx context.Context) error {
	s.rates.calls.Add(1)
	user, err := s.userOf(ctx)
	if err != nil {
		return err
	}
	return s.rates.wait(ctx, user, s.config.Limits.CallsPerSecond)
}

// userOf returns the user whose limits a call counts against.
func (s *Server) userOf(ctx context.Context) (uint64, error) {
	return asCaller(ctx, s.db.View, func(_ *meta.Tx, who access.Caller) (uint64, error) { return who.ID, nil })
}

func (s *Server) checkAdmin(ctx context.Context) error {
	_, err := asCaller(ctx, s.db.View, func(_ *meta.Tx, who access.Caller) (any, error) { return nil, who.CheckAdmin() })
	return err
}

// refuseIfDraining is for calls that begin new work.
func (s *Server) refuseIfDraining() error {
	select {
	case <-s.draining:
		return errno.Errorf(syscall.EIO, "the storage service is shutting down")
	default:
		return nil
	}
}

type rateTable struct {
	calls    atomic.Int64
	limiters sync.Map // by user
}

func (t *rateTable) wait(ctx context.Context, user uint64, perSecond int) error {
	limiter, ok := t.limiters.Load(user)
	if !ok {
		limiter, _ = t.limiters.LoadOrStore(user, rate.NewLimiter(rate.Limit(perSecond), perSecond))
	}
	turn := limiter.(*rate.Limiter).Reserve()
	delay := turn.Delay()
	if delay == 0 {
		return nil
	}
	if delay > maxDelay {
		turn.Cancel()
		return errno.Errorf(syscall.EAGAIN, "over the limit of %d calls a second for one user (limits.calls_per_second in the server's configuration)", perSecond)
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// countingListener bounds the connections, and counts every byte that crosses them.
type countingListener struct {
	net.Listener
	limit       int64
	log         *slog.Logger
	open, bytes atomic.Int64
	warning     rate.Sometimes
}

func (l *countingListener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if l.open.Load() < l.limit {
			l.open.Add(1)
			return &countedConn{Conn: c, listener: l}, nil
		}
		c.Close()
		l.warning.Interval = time.Minute
		l.warning.Do(func() { l.log.Warn("turning connections away; see limits.connections", "limit", l.limit) })
	}
}

type countedConn struct {
	net.Conn
	listener *countingListener
	closed   atomic.Bool
}

func (c *countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.listener.bytes.Add(int64(n))
	return n, err
}

func (c *countedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.listener.bytes.Add(int64(n))
	return n, err
}

func (c *countedConn) Close() error {
	if !c.closed.Swap(true) {
		c.listener.open.Add(-1)
	}
	return c.Conn.Close()
}
