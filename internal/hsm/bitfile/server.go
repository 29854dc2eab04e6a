// Package bitfile is the bitfile server: it maps ranges of a bitfile to segments.
//
// Data is never overwritten. A write is planned onto new segments, the client
// moves the bytes, and a commit points the ranges at them. Commits gather in a
// layer in memory, which every reader sees at once. A flush makes a layer durable:
// the movers sync, and then one transaction merges the layer into the stored
// extent map and drops what it covers. A flush happens at a sync, after a few
// seconds, and when a layer grows large, so memory does not grow with a file.
//
// If a flush fails, the file goes back to its last durable state, and every
// handle that could have written to it fails from then on.
package bitfile

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/volume"
)

// DefaultFlushAfter is the age at which a layer is flushed without being asked.
const DefaultFlushAfter = 3 * time.Second

// Bounds on the extents and records in layers. A commit that passes one waits
// for a flush.
const (
	maxLayerWeight = 128 << 10
	maxTotalWeight = 512 << 10
)

// Options are what a bitfile server is built from.
type Options struct {
	DB      *meta.DB
	Volumes *volume.Server
	Log     *slog.Logger
	// FlushAfter replaces DefaultFlushAfter.
	FlushAfter time.Duration
	// Removing runs in the transaction that removes a retired bitfile, and can
	// spare it by returning false.
	Removing func(tx *meta.Tx, id uint64) (bool, error)
	Ledger   Ledger
}

// Server is the bitfile server. It is safe for concurrent use.
type Server struct {
	Options
	unflushed atomic.Int64 // the weight of all layers

	mu      sync.Mutex
	files   map[uint64]*file // those in use
	retired map[uint64]bool  // not in use, and waiting to be removed

	removing sync.Mutex // held by whoever works through retired
	wake     chan struct{}
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Start starts a bitfile server, which [Server.Stop] must end.
func Start(o Options) *Server {
	o.FlushAfter = cmp.Or(o.FlushAfter, DefaultFlushAfter)
	s := &Server{Options: o, files: make(map[uint64]*file), retired: make(map[uint64]bool), wake: make(chan struct{}, 1)}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() { s.flushInBackground(ctx) })
	s.workers.Go(func() { s.removeInBackground(ctx) })
	return s
}

// Stop ends the background work. Close every handle first.
func (s *Server) Stop() {
	s.stop()
	s.workers.Wait()
}

// Open returns a handle of a bitfile.
func (s *Server) Open(id uint64) (*Handle, error) {
	s.mu.Lock()
	f, retired := s.files[id], s.retired[id]
	if !retired {
		if f == nil {
			f = &file{server: s, id: id}
			s.files[id] = f
		}
		f.users++
	}
	s.mu.Unlock()
	if retired {
		return nil, fmt.Errorf("bitfile %d: %w", id, syscall.ENOENT)
	}

	f.mu.Lock()
	var err error
	if !f.loaded {
		err = s.DB.View(func(tx *meta.Tx) (err error) {
			f.durable, err = loadDescriptor(tx, id)
			return err
		})
		f.loaded = err == nil
		f.showState()
	}
	h := &Handle{file: f, losses: f.losses}
	f.mu.Unlock()
	if err != nil {
		s.release(f)
		return nil, err
	}
	return h, nil
}

// release undoes one use of f. The last discards what nobody has synced.
func (s *Server) release(f *file) {
	s.mu.Lock()
	f.users--
	last := f.users == 0
	if last {
		delete(s.files, f.id)
		if f.retired {
			s.queueRemoval(f.id)
		}
	}
	s.mu.Unlock()
	if last {
		f.mu.Lock()
		f.discard()
		f.mu.Unlock()
	}
}

// Stat describes a bitfile, with the size and time that its handles see.
func (s *Server) Stat(id uint64) (d Descriptor, err error) {
	if d, ok := s.statOpen(id); ok {
		return d, nil
	}
	err = s.DB.View(func(tx *meta.Tx) error {
		d, err = loadDescriptor(tx, id)
		return err
	})
	return d, err
}

// StatIn is [Server.Stat] for a caller that is in a transaction.
func (s *Server) StatIn(tx *meta.Tx, id uint64) (Descriptor, error) {
	if d, ok := s.statOpen(id); ok {
		return d, nil
	}
	return loadDescriptor(tx, id)
}

// statOpen does not take the file's lock, whose holder may be waiting to begin a
// transaction.
func (s *Server) statOpen(id uint64) (Descriptor, bool) {
	s.mu.Lock()
	f := s.files[id]
	s.mu.Unlock()
	if f != nil {
		if d := f.state.Load(); d != nil {
			return *d, true
		}
	}
	return Descriptor{}, false
}

func (s *Server) flushInBackground(ctx context.Context) {
	tick := time.NewTicker(s.FlushAfter / 3)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			s.flushOlder(s.FlushAfter, &s.workers)
		}
	}
}

// flushOlder starts a flush of each layer of at least the given age. They run side
// by side, to share syncs and commits, and so that a slow mover holds up only its
// own files.
func (s *Server) flushOlder(age time.Duration, flushes *sync.WaitGroup) {
	s.mu.Lock()
	files := make([]*file, 0, len(s.files))
	for _, f := range s.files {
		f.users++
		files = append(files, f)
	}
	s.mu.Unlock()
	for _, f := range files {
		f.mu.RLock()
		due := age == 0 || f.frozen == nil && f.active != nil && time.Since(f.active.begun) >= age
		f.mu.RUnlock()
		if !due {
			s.release(f)
			continue
		}
		flushes.Go(func() {
			defer s.release(f)
			f.flush()
		})
	}
}

// Settle flushes every bitfile, removes those that are retired, and waits until
// the movers have the space back.
func (s *Server) Settle(ctx context.Context) error {
	var flushes sync.WaitGroup
	s.flushOlder(0, &flushes)
	flushes.Wait()
	if err := s.removeRetired(ctx); err != nil {
		return err
	}
	return s.Volumes.Settle(ctx)
}
