// Package ionode is the daemon of an I/O node. It carries out the reads, writes
// and locks of one pset on the files under its root.
//
// Package protocol describes the conversation, and package lockd the locks.
package ionode

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/lockd"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// The defaults of Config.
const (
	DefaultLease       = wire.DefaultTimeout
	DefaultIdle        = time.Hour
	DefaultConnections = 4096
	DefaultMemory      = 256 << 20
)

const (
	// maxHandshake is how long a stranger may occupy a connection.
	maxHandshake = 10 * time.Second
	// grace is how long calls in progress get to finish at shutdown.
	grace = 10 * time.Second
	// acceptPause lets a shortage of descriptors pass.
	acceptPause = 100 * time.Millisecond
)

var errStopping = errors.New("the I/O node is shutting down")

// Config describes a daemon. A zero limit is the default.
type Config struct {
	Root  string
	Token wire.Token
	TLS   *tls.Config  // nil for none
	Log   *slog.Logger // nil for none

	// Lease is how long a client that holds or awaits a lock may be silent, and
	// Idle how long any other may.
	Lease, Idle time.Duration
	LockRetry   time.Duration
	Connections int
	// Memory bounds the large buffers of all transfers together. Past it they go
	// on with small ones.
	Memory int64

	// Wrap, unless nil, puts a layer around each file that is opened.
	Wrap func(storage.File) storage.File
}

// Stats counts what a daemon has done.
type Stats struct {
	Sessions                int64 // open now
	Reads, Writes           int64 // lists
	BytesRead, BytesWritten int64
	Locks                   lockd.Stats
}

// Daemon is an I/O node.
type Daemon struct {
	config    Config
	handshake wire.Server
	locks     *lockd.Table
	buffers   *buffers
	root      root
	// calls has a unit taken by each call in progress. Shutdown asks for them all,
	// which also turns new calls away.
	calls *semaphore.Weighted

	reads, writes, bytesRead, bytesWritten atomic.Int64

	mu       sync.Mutex
	sessions map[protocol.SessionID]*session
}

// New opens the root. Serve must follow, to close it again.
func New(c Config) (*Daemon, error) {
	if c.Token == "" {
		return nil, errors.New("an I/O node needs a token")
	}
	c.Idle = cmp.Or(c.Idle, DefaultIdle)
	c.Lease = min(cmp.Or(c.Lease, DefaultLease), c.Idle)
	c.Connections = cmp.Or(c.Connections, DefaultConnections)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	dir, err := os.OpenRoot(c.Root)
	if err != nil {
		return nil, fmt.Errorf("cannot serve %s: %w (the root must be a directory that exists)", c.Root, cause(err))
	}
	return &Daemon{
		config:    c,
		handshake: wire.Server{Service: protocol.Service, TLS: c.TLS, Timeout: min(c.Lease, maxHandshake)},
		locks:     lockd.NewTable(cmp.Or(c.LockRetry, lockd.DefaultRetry)),
		buffers:   &buffers{budget: semaphore.NewWeighted(cmp.Or(c.Memory, DefaultMemory))},
		root:      root{dir},
		calls:     semaphore.NewWeighted(math.MaxInt64),
		sessions:  map[protocol.SessionID]*session{},
	}, nil
}

// Stats returns the counts so far.
func (d *Daemon) Stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return Stats{
		Sessions: int64(len(d.sessions)), Reads: d.reads.Load(), Writes: d.writes.Load(),
		BytesRead: d.bytesRead.Load(), BytesWritten: d.bytesWritten.Load(), Locks: d.locks.Stats(),
	}
}

// Serve serves clients until ctx ends. It then lets the calls in progress finish,
// ends every session, and returns nil once all files and locks are released. It
// closes l.
func (d *Daemon) Serve(ctx context.Context, l net.Listener) error {
	defer d.root.Close()
	defer l.Close()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	serving, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	var connections sync.WaitGroup
	err := d.accept(serving, l, &connections)

	draining, cancel := context.WithTimeout(serving, grace)
	defer cancel()
	if d.calls.Acquire(draining, math.MaxInt64) != nil {
		d.config.Log.Warn("cutting off calls that are still in progress", "after", grace)
	}
	stop(errStopping)
	connections.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (d *Daemon) accept(ctx context.Context, l net.Listener, connections *sync.WaitGroup) error {
	slots := semaphore.NewWeighted(int64(d.config.Connections))
	full := fmt.Errorf("the I/O node is at its limit of %d connections (raise --max-connections, or add nodes): %w",
		d.config.Connections, syscall.EAGAIN)
	for {
		raw, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return err
		}
		if err != nil {
			d.config.Log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		c := wire.NewConn(raw)
		if !slots.TryAcquire(1) {
			d.handshake.Refuse(c, full) // fits in a new socket's buffer, so it cannot block
			d.config.Log.Warn("refused a connection", "from", c.RemoteAddr(), "error", full)
			c.Close()
			continue
		}
		connections.Go(func() {
			defer slots.Release(1)
			d.serve(ctx, c)
		})
	}
}

// serve runs one connection, as a session's control connection or as a lane.
func (d *Daemon) serve(ctx context.Context, c *wire.Conn) {
	defer c.Close()
	var run func() // once admitted, it must run, if only to clean up
	stop := context.AfterFunc(ctx, func() { c.Close() })
	err := d.handshake.Accept(c, func(token wire.Token, body []byte) ([]byte, error) {
		if !d.config.Token.Equal(token) {
			return nil, wire.ErrToken
		}
		hello, _, err := protocol.Parse[protocol.Hello](body)
		if err != nil {
			return nil, err
		}
		if hello.Lane != 0 {
			run, err = d.admitLane(c, hello)
			return nil, err
		}
		s := d.newSession(ctx, c, hello.Client)
		run = s.run
		return protocol.Append(nil, protocol.Welcome{Session: s.id, Lease: d.config.Lease}), nil
	})
	stop()
	if err != nil {
		if !errors.Is(err, io.EOF) && ctx.Err() == nil {
			d.config.Log.Warn("refused a connection", "from", c.RemoteAddr(), "error", err)
		}
		c.Close()
	}
	if run != nil {
		run()
	}
}

func (d *Daemon) admitLane(c *wire.Conn, hello protocol.Hello) (run func(), err error) {
	d.mu.Lock()
	s := d.sessions[hello.Session]
	d.mu.Unlock()
	if s == nil {
		return nil, errEnded
	}
	l, err := s.addLane(hello.Lane, c)
	if err != nil {
		return nil, err
	}
	return l.run, nil
}
