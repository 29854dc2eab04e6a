// Package nfs is the storage service's NFS gateway: version 3 of NFS and of MOUNT
// (RFC 1813), on one TCP port. A client mounts /TOKEN, and then acts as that user.
package nfs

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/internal/hsm/gateway/oncrpc"
)

const (
	maxData   = 1 << 20 // bytes of a READ or a WRITE
	maxRecord = maxData + 4096
	maxCalls  = 8 // in progress on one connection
)

// Options set up the gateway.
type Options struct {
	gateway.Options
	// Dir keeps what makes handles outlast a restart.
	Dir string
	// Linger is how long a file stays open after its last call, since NFS has no CLOSE.
	// Zero means 2 seconds.
	Linger time.Duration
	// Space gives the bytes that are used and free on the disks, which the service
	// tells only to an administrator. If it is nil, both show as zero.
	Space func(context.Context) (used, free int64, err error)
}

// Server is a running NFS gateway.
type Server struct {
	*gateway.Server
	space   func(context.Context) (used, free int64, err error)
	mounts  *mountTable
	files   fileCache
	cookies recent[cookieKey, string]
	replies replyCache
	reaper  sync.WaitGroup
}

// Start starts a gateway, which [Server.Stop] must end.
func Start(o Options) (*Server, error) {
	g, err := gateway.Listen(o.Options)
	if err != nil {
		return nil, err
	}
	s := &Server{Server: g, space: o.Space}
	if s.mounts, err = openMounts(o.Dir, g.Dial); err != nil {
		g.Stop(context.Background())
		return nil, err
	}
	s.files.open, s.files.lost, s.files.warn = map[fileKey]*openFile{}, map[fileKey]error{}, g.Warn
	s.files.verifier.Store(rand.Uint64())
	s.files.limit, s.cookies.limit, s.replies.limit = maxOpen, maxCookies, maxReplies
	linger := cmp.Or(o.Linger, 2*time.Second)
	s.reaper.Go(func() {
		for ctx := g.Draining(); ctx.Err() == nil; gateway.Sleep(ctx, linger/2) {
			s.files.closeIdle(context.WithoutCancel(ctx), linger)
		}
	})
	g.Serve("", s.serve)
	return s, nil
}

// Stop lets the calls in progress finish until ctx ends, and closes the open files.
func (s *Server) Stop(ctx context.Context) {
	s.Server.Stop(ctx)
	s.reaper.Wait()
	s.files.closeIdle(context.WithoutCancel(ctx), 0)
	s.mounts.close()
}

// connection is what the calls on one connection share.
type connection struct {
	*net.TCPConn
	stranger *time.Timer // closes it, unless a good token or handle comes first
	failures atomic.Int32
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (s *Server) serve(ctx context.Context, socket *net.TCPConn) {
	conn := &connection{TCPConn: socket, stranger: time.AfterFunc(s.Limits.SignIn, func() { socket.Close() })}
	defer conn.stranger.Stop()
	ctx = control.WithRoute(ctx, "nfs "+gateway.Host(conn.RemoteAddr()).String())
	defer context.AfterFunc(s.Draining(), func() { _ = socket.CloseRead() })() // it may be closed
	// A call goes on if its client has gone, so that a retransmission finds its reply.
	var calls sync.WaitGroup
	defer calls.Wait()
	slots, r := make(chan struct{}, maxCalls), bufio.NewReader(conn)
	for s.Draining().Err() == nil {
		slots <- struct{}{}
		_ = conn.SetReadDeadline(time.Now().Add(s.Limits.Idle)) // the read fails if this does
		if _, err := r.Peek(1); err != nil {                    // an idle connection holds no buffer
			return
		}
		in := buffers.Get().(*[]byte)
		record, err := oncrpc.ReadRecord(r, *in, maxRecord)
		if err != nil {
			if errors.Is(err, oncrpc.ErrTooLong) {
				s.Warn("closing a connection", "peer", gateway.Host(conn.RemoteAddr()), "error", err)
			}
			return
		}
		calls.Go(func() {
			out := buffers.Get().(*[]byte)
			*in, *out = record, s.answer(ctx, conn, record, *out)
			buffers.Put(in)
			_ = conn.SetWriteDeadline(time.Now().Add(s.Limits.Idle)) // likewise
			// Go keeps each Write whole, whatever other goroutines write.
			if _, err := conn.Write(*out); err != nil || len(*out) == 0 || conn.failures.Load() >= gateway.MaxFailures {
				conn.Close()
			}
			buffers.Put(out)
			<-slots
		})
	}
}
