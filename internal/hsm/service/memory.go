package service

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"google.golang.org/grpc"
	"google.golang.org/grpc/tap"
	"google.golang.org/protobuf/proto"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// gRPC gathers a whole request before any interceptor sees it. But until the server begins
// to read one, it lets the client send no more than a window. So a call is charged a window
// when it begins, takes one of a few turns to be read, and is then charged its real size.
const (
	window       = 64 << 10
	maxReading   = 32 // requests at once, for each user
	maxStrangers = 64 // calls at once, in all, that have no valid credential
)

// requestMemory bounds what the calls in progress hold.
type requestMemory struct {
	limit     int64    // for each user
	users     sync.Map // *userMemory, by ID
	strangers atomic.Int64
}

type userMemory struct {
	held    atomic.Int64
	reading chan struct{}
}

type userMemoryKey struct{}

// take adds n to a count, unless that would pass the limit.
func take(count *atomic.Int64, n, limit int64) bool {
	for {
		if now := count.Load(); now+n > limit {
			return false
		} else if count.CompareAndSwap(now, now+n) {
			return true
		}
	}
}

func (m *requestMemory) errSpent() error {
	return control.ToStatus(errno.Errorf(syscall.EAGAIN,
		"this user's calls in progress hold %d MiB, which is the limit (limits.request_memory in the server's configuration)", m.limit>>20))
}

// begin sees a call's headers, and holds up its connection meanwhile. A few calls without a
// valid credential are let in, so that the audit trail can say what they asked for.
func (s *Server) begin(ctx context.Context, _ *tap.Info) (context.Context, error) {
	m := &s.memory
	id, err := s.userOf(ctx)
	if err != nil {
		if !take(&m.strangers, 1, maxStrangers) {
			return ctx, control.ToStatus(err)
		}
		context.AfterFunc(ctx, func() { m.strangers.Add(-1) })
		return ctx, nil
	}
	found, ok := m.users.Load(id)
	if !ok {
		found, _ = m.users.LoadOrStore(id, &userMemory{reading: make(chan struct{}, maxReading)})
	}
	user := found.(*userMemory)
	if !take(&user.held, window, m.limit) {
		return ctx, m.errSpent()
	}
	context.AfterFunc(ctx, func() { user.held.Add(-window) })
	return context.WithValue(ctx, userMemoryKey{}, user), nil
}

// meter has a unary method's requests read in turn, and charged until it returns.
func (m *requestMemory) meter(handle grpc.MethodHandler) grpc.MethodHandler {
	return func(service any, ctx context.Context, read func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		user, known := ctx.Value(userMemoryKey{}).(*userMemory)
		if !known {
			return handle(service, ctx, read, intercept)
		}
		var charged int64
		defer func() { user.held.Add(-charged) }()
		return handle(service, ctx, func(request any) error {
			select {
			case user.reading <- struct{}{}:
				defer func() { <-user.reading }()
			case <-ctx.Done():
				return control.ToStatus(ctx.Err())
			}
			if err := read(request); err != nil {
				return err
			}
			if more := int64(proto.Size(request.(proto.Message))) - window; more > 0 {
				if !take(&user.held, more, m.limit) {
					return m.errSpent()
				}
				charged = more
			}
			return nil
		}, intercept)
	}
}

// metered registers services with a gRPC server, under a limit on memory.
type metered struct {
	server *grpc.Server
	memory *requestMemory
}

func (r metered) RegisterService(d *grpc.ServiceDesc, service any) {
	own := *d
	own.Methods = slices.Clone(d.Methods)
	for i := range own.Methods {
		own.Methods[i].Handler = r.memory.meter(own.Methods[i].Handler)
	}
	r.server.RegisterService(&own, service)
}
