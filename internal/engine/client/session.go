package client

import (
	"context"
	"sync/atomic"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/exchange"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/storage"
)

// Session is one rank's hold on an open file. It is safe for concurrent use,
// but all ranks must make their collective calls in the same order.
type Session struct {
	group          *fabric.Group // the file's own
	service        *service.Service
	opener, server int           // the rank whose server controls the file: in the group, and in the world
	identity       uint64        // a digest of what the ranks must have opened alike
	joined         bool          // the ranks have opened the file together
	pointer        *atomic.Int64 // if the shared pointer, and the locks, are in shared memory
	listed         bool          // the server counts this rank among the file's users
	handle         storage.File
	attached       atomic.Bool // the handle is this rank's own, and open
	traits         storage.Traits
	striping       []storage.Component
	versioned      bool                  // the file is joint and writable
	delegate       *delegate             // the handle, if that file's owner is shared with other processes
	spoiled        atomic.Pointer[error] // why that file's next version must not be published
	ioNodes        int                   // if any serve the file, each rank has a handle of its own
	deletes        bool                  // on close
	writable       bool
	sizeAtOpen     int64
	name           string
	trace          *trace.Recorder // nil unless the run is traced

	config       atomic.Pointer[config]
	independents queue
	epoch        atomic.Int64 // views set so far
	origin       atomic.Int64 // what pointer counts from
	lastToken    atomic.Int64
	lastOffset   atomic.Int64 // the last byte of the last collective access
	closing      atomic.Bool
	closed       chan struct{}

	// The rest belongs to whoever holds the queue of collective calls.
	collectives queue
	team        *team.Team // nil until the first call that waits for all
	broken      error      // why there never will be one
	exchange    *exchange.Exchange
	neverSieves bool       // some rank's writes are not kept out of a rewrite
	dispatched  int64      // calls made under a dispatch policy
	sentMap     *chunk.Map // the chunk map that the server has from this rank
}

// ask sends r to the file's server, unless ctx has ended, and waits for its reply.
func (s *Session) ask(ctx context.Context, r service.Request) (*service.Reply, error) {
	if ctx.Err() != nil {
		return new(service.Reply), team.Canceled(ctx)
	}
	r.File = s.group.ID()
	return s.service.Ask(ctx, s.server, &r)
}

// SizeAtOpen returns the size that the file had when the server opened it.
func (s *Session) SizeAtOpen() int64 { return s.sizeAtOpen }

// Closed reports whether Close has been called.
func (s *Session) Closed() bool { return s.closing.Load() }
