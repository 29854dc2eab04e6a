package ionode_test

import (
	"context"
	"io"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	driver "github.com/collio/collio/storage/ionode"
)

// network joins clients and nodes in memory. Its clock moves only while everybody
// waits, so a timeout costs no time, and a busy machine cannot cause one.
type network struct {
	t     *testing.T
	links map[string]*link
	pumps sync.WaitGroup
}

func simulate(t *testing.T, test func(*testing.T, *network)) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, links: map[string]*link{}}
		t.Cleanup(n.pumps.Wait)
		driver.SetNetwork(t, n.connect)
		test(t, n)
	})
}

func (n *network) start(count int, config ionode.Config) *ionodetest.Cluster {
	return ionodetest.StartOn(n.t, count, config, func() (net.Listener, error) {
		l := &link{address: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1 + len(n.links)}, arrivals: make(chan net.Conn)}
		l.listening, l.stop = context.WithCancel(context.Background())
		l.cutFrom.Store(math.MaxInt64)
		n.links[l.address.String()] = l
		return l, nil
	})
}

// cut stops a node's connections, which are numbered from 0, from the given one on.
// They stay open, but nothing more gets through, not even their end.
func (n *network) cut(node ionodetest.Node, from int64) { n.links[node.Address].cutFrom.Store(from) }

func (n *network) connect(_ context.Context, _, address string) (net.Conn, error) {
	l := n.links[address]
	number := l.connections.Add(1) - 1
	pump := func(to, from net.Conn) {
		context.AfterFunc(n.t.Context(), func() { to.Close() })
		for buffer := make([]byte, 64<<10); ; {
			size, err := from.Read(buffer)
			if number >= l.cutFrom.Load() {
				_, _ = io.CopyN(io.Discard, from, 1<<20) // what a socket's buffer would take
				return
			}
			if size > 0 {
				_, err = to.Write(buffer[:size])
			}
			if err != nil {
				to.Close()
				from.Close()
				return
			}
		}
	}
	client, near := net.Pipe()
	far, node := net.Pipe()
	n.pumps.Go(func() { pump(near, far) })
	n.pumps.Go(func() { pump(far, near) })
	select {
	case l.arrivals <- node:
		return addressed{client, l.address}, nil
	case <-l.listening.Done():
		return nil, net.ErrClosed
	}
}

type addressed struct {
	net.Conn
	peer net.Addr
}

func (c addressed) RemoteAddr() net.Addr { return c.peer }

// link is a node's listener.
type link struct {
	address              net.Addr
	arrivals             chan net.Conn
	listening            context.Context
	stop                 context.CancelFunc
	connections, cutFrom atomic.Int64
}

func (l *link) Addr() net.Addr { return l.address }

func (l *link) Accept() (net.Conn, error) {
	select {
	case c := <-l.arrivals:
		return c, nil
	case <-l.listening.Done():
		return nil, net.ErrClosed
	}
}

func (l *link) Close() error {
	l.stop()
	return nil
}
