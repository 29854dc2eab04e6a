package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/mover"
)

const (
	// linger keeps an unused connection for a program that dials for each call.
	linger = 200 * time.Millisecond
	// redial is how long a call waits for a fresh try at a server that was down.
	redial = 200 * time.Millisecond
)

type destination struct {
	address string
	tls     *tls.Config
	timeout time.Duration
}

// connection is what the clients of one destination share.
type connection struct {
	destination
	grpc   *grpc.ClientConn
	movers *mover.Client

	users int         // under connections.mu
	idle  *time.Timer // likewise
}

var connections struct {
	mu   sync.Mutex
	open map[destination]*connection
}

func share(to destination) (*connection, error) {
	connections.mu.Lock()
	defer connections.mu.Unlock()
	c := connections.open[to]
	if c == nil {
		conn, err := control.Dial(to.address, "", to.tls)
		if err != nil {
			return nil, err
		}
		if connections.open == nil {
			connections.open = map[destination]*connection{}
		}
		c = &connection{destination: to, grpc: conn, movers: mover.NewClient(to.tls, to.timeout)}
		connections.open[to] = c
	}
	c.users++
	return c, nil
}

func (c *connection) release() {
	connections.mu.Lock()
	defer connections.mu.Unlock()
	switch c.users--; {
	case c.users > 0:
	case c.idle == nil:
		c.idle = time.AfterFunc(linger, c.closeIfUnused)
	default:
		c.idle.Reset(linger)
	}
}

func (c *connection) closeIfUnused() {
	connections.mu.Lock()
	unused := c.users == 0 && connections.open[c.destination] == c
	if unused {
		delete(connections.open, c.destination)
	}
	connections.mu.Unlock()
	if unused {
		c.grpc.Close()
		c.movers.Close()
	}
}

// wake tries again now if the last try to connect failed. Otherwise gRPC would fail
// calls to a server that is back until its own next try.
func (c *connection) wake(ctx context.Context) {
	if c.grpc.GetState() == connectivity.TransientFailure {
		ctx, cancel := context.WithTimeout(ctx, redial)
		defer cancel()
		c.grpc.ResetConnectBackoff()
		c.grpc.WaitForStateChange(ctx, connectivity.TransientFailure)
	}
}

// caller makes calls over a connection with one credential.
type caller struct {
	*connection
	credential string
}

func (c caller) Invoke(ctx context.Context, method string, request, reply any, o ...grpc.CallOption) error {
	c.wake(ctx)
	return c.watch(ctx, func(ctx context.Context) error {
		return c.grpc.Invoke(control.WithCredential(ctx, c.credential), method, request, reply, o...)
	})
}

func (c caller) NewStream(ctx context.Context, d *grpc.StreamDesc, method string, o ...grpc.CallOption) (grpc.ClientStream, error) {
	c.wake(ctx)
	return c.grpc.NewStream(control.WithCredential(ctx, c.credential), d, method, o...)
}

// watch runs call, and ends it if the server goes silent. A call may rightly take
// long, so the test is whether the server answers another beside it.
func (c caller) watch(parent context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(parent)
	done := make(chan struct{})
	timer := time.AfterFunc(c.timeout/4, func() {
		defer close(done)
		for c.answers(ctx) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(c.timeout / 4):
			}
		}
		cancel(fmt.Errorf("%w: %w", control.ErrUnreachable, wire.Silence(c.timeout)))
	})
	err := call(ctx)
	if cancel(nil); !timer.Stop() {
		<-done
	}
	if cause := context.Cause(ctx); errors.Is(err, context.Canceled) && parent.Err() == nil && errors.Is(cause, control.ErrUnreachable) {
		return cause
	}
	if errors.Is(err, control.ErrUnreachable) {
		return fmt.Errorf("%w (is collio hsm serve running at %s, and %s set if, and only if, it uses TLS?)", err, c.address, wire.EnvTrust)
	}
	return err
}

// answers counts a refusal as an answer.
func (c caller) answers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, c.timeout*3/4)
	defer cancel()
	_, err := control.NewAccessClient(c.grpc).Who(control.WithCredential(ctx, c.credential), &control.Nothing{})
	return !errors.Is(err, context.DeadlineExceeded)
}
