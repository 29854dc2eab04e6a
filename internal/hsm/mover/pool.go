package mover

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
)

// maxLinks is how many connections a client has to one mover. Further calls wait.
const maxLinks = 16

// ErrUnreachable marks a call that got no answer, as when a mover is dead or
// stalled. Such an error also matches ETIMEDOUT or EIO.
var ErrUnreachable = errors.New("unreachable")

// Client talks to movers over connections that it keeps. It is safe for concurrent
// use, and has no goroutines of its own.
type Client struct {
	dialer wire.Client

	mu    sync.Mutex
	pools map[string]*pool // nil once closed
}

// pool is the connections to one mover.
type pool struct {
	slots chan struct{} // one for each call in progress
	idle  []*link       // guarded by the client's lock, like the rest
	// silence is the last timeout, which the calls that waited behind it share.
	silence  error
	silences int
}

// NewClient returns a client that uses TLS unless trust is nil, and gives up on a
// mover that is silent for timeout. Zero means wire.DefaultTimeout.
func NewClient(trust *tls.Config, timeout time.Duration) *Client {
	return &Client{dialer: wire.Client{Service: Service, TLS: trust, Timeout: cmp.Or(timeout, wire.DefaultTimeout)}, pools: map[string]*pool{}}
}

// Close closes each connection, once its call is over.
func (c *Client) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.pools {
		p.closeIdle()
	}
	c.pools = nil
	return nil
}

func (p *pool) closeIdle() {
	for _, l := range p.idle {
		l.Close()
	}
	p.idle = nil
}

// exchange is one call.
type exchange struct {
	order []byte
	id    uint64
	// send queues a write's data, and receive takes the payload of a read's frame.
	send    func(*link) error
	receive func(*link, wire.Frame) error
}

// call makes a call, and returns its result.
func (c *Client) call(ctx context.Context, address string, x exchange) ([]byte, error) {
	if len(x.order) > maxMessage {
		return nil, invalid("an order of %d bytes is over the limit of %d", len(x.order), maxMessage)
	}
	p, l, err := c.enter(ctx, address)
	if err != nil {
		return nil, err
	}
	defer func() { <-p.slots }()
	for ; ; l = nil {
		kept := l != nil
		if !kept {
			conn, _, err := c.dialer.Dial(ctx, address, appendInts(nil, c.dialer.Timeout))
			if err != nil {
				return nil, c.lost(ctx, p, address, err)
			}
			l = &link{Conn: conn}
		}
		heard := l.Received()
		stop := context.AfterFunc(ctx, func() { l.Close() })
		result, failure, err := c.converse(l, x)
		// A mover hangs up after it refuses a grant.
		c.leave(p, l, stop() && err == nil && failure == nil)
		if err == nil {
			if failure != nil {
				failure = fmt.Errorf("mover %s: %w", address, failure)
			}
			return result, failure
		}
		// A kept connection may have been closed long ago. A second try is safe,
		// because commands can be repeated and a grant to write works only once.
		if !kept || l.Received() != heard || ctx.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, c.lost(ctx, p, address, err)
		}
	}
}

// enter takes a slot, and an idle connection if there is one.
func (c *Client) enter(ctx context.Context, address string) (*pool, *link, error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	c.mu.Lock()
	if c.pools == nil {
		c.mu.Unlock()
		return nil, nil, fs.ErrClosed
	}
	p := c.pools[address]
	if p == nil {
		p = &pool{slots: make(chan struct{}, maxLinks)}
		c.pools[address] = p
	}
	silences := p.silences
	c.mu.Unlock()
	select {
	case p.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.silences != silences {
		<-p.slots
		return nil, nil, p.silence
	}
	var l *link
	if n := len(p.idle) - 1; n >= 0 {
		l, p.idle = p.idle[n], p.idle[:n]
	}
	return p, l, nil
}

func (c *Client) leave(p *pool, l *link, sound bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if sound && c.pools != nil {
		p.idle = append(p.idle, l)
	} else {
		l.Close()
	}
}

// lost describes a call that got no answer.
func (c *Client) lost(ctx context.Context, p *pool, address string, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	} else if errors.Is(err, context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.closeIdle()
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, syscall.ETIMEDOUT) {
		p.silence = fmt.Errorf("mover %s is %w: %w", address, ErrUnreachable, wire.Silence(c.dialer.Timeout))
		p.silences++
		return p.silence
	}
	return fmt.Errorf("mover %s is %w: %s: %w", address, ErrUnreachable, err.Error(), syscall.EIO)
}

// converse returns the mover's result or its failure, or else an error of the connection.
func (c *Client) converse(l *link, x exchange) (result []byte, failure, err error) {
	l.SendWithin(c.dialer.Timeout)
	l.queue(kindOrder, x.id, x.order)
	if x.send != nil {
		if err := x.send(l); err != nil {
			return nil, nil, err
		}
		l.Queue(kindEnd, x.id, nil)
	}
	for err = l.Flush(); err == nil; {
		l.ReceiveWithin(c.dialer.Timeout)
		var f wire.Frame
		switch f, err = l.next(nil); {
		case err != nil:
		case f.ID != x.id:
			err = wire.Violation("a frame is no part of transfer %d", x.id)
		case f.Kind == kindDone:
			return bytes.Clone(f.Body), nil, nil
		case f.Kind == kindFailed:
			return nil, wire.ParseError(f.Body), nil
		case f.Kind == wire.Data && x.receive != nil:
			err = x.receive(l, f)
		case f.Kind != kindBusy:
			err = wire.Violation("a frame of kind %d is out of place", f.Kind)
		}
	}
	return nil, nil, err
}
