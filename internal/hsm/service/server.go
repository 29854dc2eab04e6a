// Package service puts the storage service together: the metadata, the name,
// bitfile and storage servers, a mover of its own, and the gRPC calls that reach
// them. It also runs further movers, and checks a service for damage.
package service

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/accounts"
	"github.com/collio/collio/internal/hsm/backup"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// What a service keeps in its directory.
const (
	MetadataFile = "metadata.db"
	TokenFile    = "admin.token"
	DeviceDir    = "device" // of the server's own mover
)

// DrainTime is how long a server or a mover that is told to stop should wait for
// the transfers in progress.
const DrainTime = 10 * time.Second

// Options set up a service. Only Dir is needed.
type Options struct {
	Dir    string
	Listen string // empty means control.DefaultAddress
	Config *config.Config
	Log    *slog.Logger
	// TLS is required of clients unless it is nil. Trust checks other movers'
	// certificates; the server's own is always trusted.
	TLS, Trust *tls.Config

	// NoMover leaves out the server's own mover.
	NoMover bool
	// MoverListen is where that mover listens. Empty means any port of Listen's host.
	MoverListen string
	// Disk replaces its directory.
	Disk disk.FS
	// Backups replaces the directory of the metadata's backups.
	Backups disk.FS
	// Cartridges replaces the directory of the virtual tape library.
	Cartridges disk.FS

	Metadata meta.Options
	// Zero for either of these means the default.
	FlushAfter time.Duration // see bitfile.Options
	StatusTime time.Duration // how long a report waits for a mover
	// SampleEvery is how often throughput is noted, for a console. Zero means never.
	SampleEvery time.Duration
}

// Server is a running storage service.
type Server struct {
	db       *meta.DB
	config   *config.Config
	log      *slog.Logger
	volumes  *volume.Server
	files    *bitfile.Server
	tiers    *hierarchy.Manager
	movers   *mover.Client
	own      *mover.Server // may be nil
	handles  handleTable
	accounts *accounts.Keeper
	backups  *backup.Keeper // may be nil
	rates    rateTable
	memory   requestMemory
	watch    watch

	grpc     *grpc.Server
	listener *countingListener

	statusTime time.Duration

	draining chan struct{} // closed when no new work is taken
	stopping chan struct{} // closed when what was in progress is over
	failed   chan error
	workers  sync.WaitGroup
	closers  []func() error // run last to first
	stopOnce sync.Once
}

// Start starts a service, which [Server.Stop] must end. The first start in a
// directory writes the administrator's token there.
func Start(ctx context.Context, o Options) (_ *Server, err error) {
	s := &Server{
		config:     cmp.Or(o.Config, config.Default()),
		log:        cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		statusTime: cmp.Or(o.StatusTime, defaultStatusTime),
		draining:   make(chan struct{}), stopping: make(chan struct{}), failed: make(chan error, 1),
	}
	defer func() {
		if err != nil {
			_ = s.closeAll() // err is the cause
		}
	}()
	// The port is bound before the token's file appears, and served only once the server's
	// own mover has joined, so a script may wait for that file and call at once.
	//
	// A start that cannot listen makes no directory. But of two servers on one
	// directory and one port, the second should hear about the directory.
	listener, err := wire.Listen(cmp.Or(o.Listen, control.DefaultAddress))
	if err != nil {
		if db, openErr := meta.Open(filepath.Join(o.Dir, MetadataFile), meta.Options{ReadOnly: true}); openErr == nil {
			db.Close()
		} else if errors.Is(openErr, meta.ErrInUse) {
			err = openErr
		}
		return nil, err
	}
	s.onClose(func() { listener.Close() })
	s.listener = &countingListener{Listener: listener, limit: int64(s.config.Limits.Connections), log: s.log}
	if err := s.openMetadata(o); err != nil {
		return nil, err
	}
	if err := s.refuseIfStale(o); err != nil {
		return nil, err
	}
	if err := s.startBackups(ctx, o); err != nil {
		return nil, err
	}
	if err := s.startParts(ctx, o); err != nil {
		return nil, err
	}

	s.startWatching(o)
	s.grpc = s.newGRPC(o.TLS)
	s.workers.Go(s.expireLeases)
	s.workers.Go(func() {
		if err := s.grpc.Serve(s.listener); err != nil {
			s.failed <- err
		}
	})
	return s, nil
}

func (s *Server) onClose(f func()) {
	s.closers = append(s.closers, func() error { f(); return nil })
}

func (s *Server) closeAll() (err error) {
	for i := len(s.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, s.closers[i]())
	}
	return err
}

func (s *Server) openMetadata(o Options) (err error) {
	if o.Dir == "" {
		return errors.New("a storage service needs a directory")
	}
	if _, err := disk.MakeOS(o.Dir); err != nil {
		return err
	}
	path := filepath.Join(o.Dir, MetadataFile)
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		if err := s.refuseIfUsed(o); err != nil {
			return err
		}
	}
	if s.db, err = meta.Open(path, o.Metadata); err != nil {
		return withRemedy(err, o.Dir)
	}
	s.closers = append(s.closers, s.db.Close)
	return s.db.Update(func(tx *meta.Tx) error {
		if access.Initialized(tx) {
			return nil
		}
		// The file comes first, so that no crash leaves a token that nobody knows.
		file := filepath.Join(o.Dir, TokenFile)
		token, _, err := wire.EnsureToken(file)
		if err != nil {
			return err
		}
		s.log.Info("made a new service; clients need the administrator's token in "+wire.EnvToken, "file", file)
		return errors.Join(disk.OS(o.Dir).SyncDir("."), access.Init(tx, token), names.Init(tx))
	})
}

func (s *Server) startParts(ctx context.Context, o Options) (err error) {
	trust := withOwnCertificate(o.TLS, o.Trust)
	s.movers = mover.NewClient(trust, 0)
	s.closers = append(s.closers, s.movers.Close)
	if s.volumes, err = volume.Start(volume.Options{DB: s.db, Log: s.log}); err != nil {
		return err
	}
	if !o.NoMover {
		err = s.startOwnMover(ctx, o, trust)
	}
	s.onClose(s.volumes.Stop) // before the mover that it gives commands to
	if err != nil {
		return err
	}
	if s.accounts, err = accounts.NewKeeper(s.db, s.log, s.Settle); err != nil {
		return err
	}
	s.files = bitfile.Start(bitfile.Options{DB: s.db, Volumes: s.volumes, Log: s.log, FlushAfter: o.FlushAfter, Ledger: s.accounts, Removing: removing})
	s.onClose(s.files.Stop)
	if err := s.startArchive(ctx, o); err != nil {
		return err
	}

	// Nobody has a file open now, so those without a name are abandoned.
	var abandoned []uint64
	err = s.db.View(func(tx *meta.Tx) error {
		abandoned = names.Unnamed(tx)
		return nil
	})
	for _, id := range abandoned {
		s.files.Retire(id)
	}
	return err
}

// dropFile has a file that loses its last name in tx removed, once nobody has it open.
func (s *Server) dropFile(tx *meta.Tx, id uint64) { tx.OnCommit(func() { s.files.Retire(id) }) }

// Addr returns the address on which the control server listens.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Failed yields the error if the server can no longer accept connections.
func (s *Server) Failed() <-chan error { return s.failed }

// Settle makes every committed write durable, and waits until the space of
// overwritten and deleted data is free.
func (s *Server) Settle(ctx context.Context) error { return s.files.Settle(ctx) }

// Stop takes no new work, and waits until ctx ends for the calls and transfers in
// progress. Then it makes all that was committed durable, and stops.
func (s *Server) Stop(ctx context.Context) (err error) {
	s.stopOnce.Do(func() {
		close(s.draining)
		s.handles.awaitTransfers(ctx)
		_ = s.files.Settle(ctx) // the handles report a loss, and the next start reclaims
		close(s.stopping)
		impatience := context.AfterFunc(ctx, s.grpc.Stop)
		s.grpc.GracefulStop()
		impatience()
		s.workers.Wait()
		for _, h := range s.handles.takeAll() {
			err = errors.Join(err, s.closeHandle(h))
		}
		if s.own != nil {
			s.volumes.Stop()
			err = errors.Join(err, s.own.Shutdown(ctx)) // which lets reads finish
		}
		err = errors.Join(err, s.closeAll())
	})
	return err
}

// Kill stops at once, and syncs nothing. It is as near as a test in the same
// process can come to kill -9.
func (s *Server) Kill() {
	s.stopOnce.Do(func() {
		s.volumes.Stop() // which fails every flush
		close(s.draining)
		close(s.stopping)
		s.grpc.Stop()
		s.workers.Wait()
		for _, h := range s.handles.takeAll() {
			h.file.Close()
		}
		_ = s.closeAll() // nothing is promised
	})
}
