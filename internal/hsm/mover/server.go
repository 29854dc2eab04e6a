package mover

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
)

// DefaultMaxConnections is how many connections a mover holds unless told otherwise.
const DefaultMaxConnections = 4096

const (
	// idleLimit is how long a connection may wait between calls.
	idleLimit = 5 * time.Minute
	// acceptPause follows a failure to accept, such as running out of descriptors.
	acceptPause = 50 * time.Millisecond
)

// Config sets up a [Server]. Only Key is needed.
type Config struct {
	// Key checks grants and commands. Without one, all are refused.
	Key capability.Key
	// TLS is for the mover's clients, and PeerTLS for its calls to other movers.
	TLS, PeerTLS *tls.Config
	// Timeout is how long a peer may stall in a call. Zero means wire.DefaultTimeout.
	Timeout time.Duration
	// Bandwidth caps reads and writes together, in bytes a second. Zero means no cap.
	Bandwidth int64
	// Headroom is the space that writes leave free on the disk, for metadata beside them.
	Headroom int64
	// MaxConnections turns further clients away. Zero means DefaultMaxConnections.
	MaxConnections int
}

// Counters say what a mover has done since it started.
type Counters struct {
	BytesRead, BytesWritten int64 // of data, on the device
	BytesCopied             int64 // of those, to and from other movers at this one's call
	Reads, Writes, Syncs    int64
	Refused                 int64 // grants, commands and connections
	Damaged                 int64 // reads that met a damaged or freed record
	Connections, Active     int64 // now: those open, and those in a call
}

func (c *Counters) fields() []*int64 {
	return []*int64{&c.BytesRead, &c.BytesWritten, &c.BytesCopied, &c.Reads, &c.Writes, &c.Syncs, &c.Refused, &c.Damaged, &c.Connections, &c.Active}
}

// Server offers one device to the network.
type Server struct {
	device   *Device
	config   Config
	epoch    uint64
	listener net.Listener
	limiter  *rate.Limiter // nil without a cap
	peers    *Client
	copying  *semaphore.Weighted // bytes of memory
	complete chan Range          // waiting for write-back

	ctx      context.Context // ends when calls in progress must give up
	abort    context.CancelFunc
	sessions sync.WaitGroup // and the goroutine that accepts them
	flusher  sync.WaitGroup

	mu       sync.Mutex
	conns    map[*wire.Conn]bool // true in a call
	draining bool
	used     recent[[16]byte] // the signatures of grants to write
	counters Counters
}

// Serve serves d on l until Shutdown or Close. Those close l, but not d.
func Serve(d *Device, l net.Listener, c Config) *Server {
	c.Timeout, c.MaxConnections = cmp.Or(c.Timeout, wire.DefaultTimeout), cmp.Or(c.MaxConnections, DefaultMaxConnections)
	s := &Server{
		device: d, config: c, epoch: rand.Uint64() | 1, listener: l,
		peers: NewClient(c.PeerTLS, c.Timeout), copying: semaphore.NewWeighted(copyMemory),
		complete: make(chan Range, maxComplete), conns: map[*wire.Conn]bool{},
	}
	if c.Bandwidth > 0 {
		// The burst makes up for sleeps that run late.
		s.limiter = rate.NewLimiter(rate.Limit(c.Bandwidth), int(max(BlockSize, min(c.Bandwidth/100, 1<<30))))
	}
	s.ctx, s.abort = context.WithCancel(context.Background())
	s.sessions.Go(s.accept)
	s.flusher.Go(s.writeBack)
	return s
}

// Epoch is never zero, and differs at each start. Records that were not synced in
// an earlier epoch may be lost.
func (s *Server) Epoch() uint64 { return s.epoch }

// Addr returns the address on which the server listens.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Counters returns the counters as they are now.
func (s *Server) Counters() Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.counters
	c.Connections = int64(len(s.conns))
	return c
}

func (s *Server) count(counter *int64, n int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*counter += n
}

// Shutdown takes no more calls, lets those in progress finish until ctx ends, and
// syncs the device.
func (s *Server) Shutdown(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { s.hangUp(true) })()
	s.stop(false)
	return s.device.syncAll()
}

// Close stops at once, and syncs nothing.
func (s *Server) Close() error {
	s.stop(true)
	return nil
}

func (s *Server) stop(now bool) {
	s.hangUp(now)
	s.sessions.Wait()
	s.abort()
	s.flusher.Wait()
	s.peers.Close()
}

func (s *Server) hangUp(onCalls bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.listener.Close()
	for c, inCall := range s.conns {
		if onCalls || !inCall {
			c.Close()
		}
	}
	if onCalls {
		s.abort()
	}
}

func (s *Server) accept() {
	door := wire.Server{Service: Service, TLS: s.config.TLS, Timeout: s.config.Timeout}
	for {
		raw, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		c := wire.NewConn(raw)
		if err := s.admit(c); err != nil {
			door.Refuse(c, err) // a new socket has room for that, so it does not wait
			c.Close()
			continue
		}
		s.sessions.Go(func() {
			defer s.dismiss(c)
			(&session{Server: s, link: link{Conn: c}}).run(door)
		})
	}
}

func (s *Server) admit(c *wire.Conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.draining:
		return fmt.Errorf("the mover is stopping: %w", syscall.EAGAIN)
	case len(s.conns) >= s.config.MaxConnections:
		s.counters.Refused++
		return fmt.Errorf("the mover has its limit of %d connections (raise --max-connections): %w", s.config.MaxConnections, syscall.EAGAIN)
	}
	s.conns[c] = false
	return nil
}

func (s *Server) dismiss(c *wire.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	c.Close()
}

// mark notes that a call begins or ends on c, and reports whether c may go on.
func (s *Server) mark(c *wire.Conn, inCall bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if inCall && s.draining {
		return false
	}
	if s.conns[c] = inCall; inCall {
		s.counters.Active++
	} else {
		s.counters.Active--
	}
	return !s.draining
}

func (s *Server) authority() (a authority, joined bool) {
	label := s.device.Label()
	return authority{s.config.Key, label.Device, s.epoch, time.Now()}, s.config.Key != (capability.Key{}) && label != (Label{})
}

// vouch says how much of a long order is worth keeping.
func (s *Server) vouch(front []byte) int {
	if a, joined := s.authority(); joined {
		return a.vouch(front)
	}
	return 0
}

// verify returns the order in b, and fails unless this mover must obey it.
func (s *Server) verify(b []byte) (order, error) {
	a, joined := s.authority()
	o, err := a.verify(b)
	if !joined {
		return o, fmt.Errorf("the mover has not joined its service yet: %w", syscall.EAGAIN)
	}
	if err == nil && o.op != opWrite {
		return o, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// A second use could change a record after it was published.
	if id := [16]byte(o.signature[:]); err == nil && s.used.has(id) {
		err = fmt.Errorf("device %d: the grant has been used: %w", a.device, syscall.ESTALE)
	} else if err == nil {
		s.used.add(id, a.now)
		return o, nil
	}
	s.counters.Refused++
	return o, err
}

// bufferFor returns a buffer for a transfer. Under a low cap it is small, so that
// transfers take turns often.
func (s *Server) bufferFor(total int64) *buffer {
	if s.limiter != nil && s.limiter.Burst() < chunkSize {
		total = BlockSize
	}
	return getBuffer(total)
}

// pace waits until the cap allows n more bytes, which are no more than a buffer's.
func (s *Server) pace(ctx context.Context, n int64) error {
	if s.limiter == nil {
		return nil
	}
	return s.limiter.WaitN(ctx, int(n))
}
