package hierarchy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/volume"
)

const (
	// maxParcel bounds a parcel, which passes through memory whole. That way no
	// drive is held while a disk or another drive is waited for.
	maxParcel = 32 << 20
	// maxMigrations bounds how many parcels are in memory for migration at once.
	maxMigrations = 8
	// maxRecalled bounds the bytes that are being staged. Recalls within it wait in
	// the mount queue together, which sorts them.
	maxRecalled = 512 << 20
)

// Options are what a manager is built from.
type Options struct {
	DB      *meta.DB
	Files   *bitfile.Server
	Volumes *volume.Server
	Config  *config.Archive
	// Cartridges is the directory of the virtual tape library.
	Cartridges disk.FS
	Log        *slog.Logger
}

// Manager is the migration and purge server. It is safe for concurrent use.
type Manager struct {
	Options
	*Tiers

	staging, catalogue lockSet // by parcel, and by file
	room, upkeep       gate
	emptying           gate // the trash
	migrating          gate
	recalls            *semaphore.Weighted
	purges             atomic.Int64 // counts the times that room was made
	counters           counters
	behind             atomic.Bool // see Site.Behind
	marked             uint64      // what the library was last told; under the emptying lock

	mu       sync.Mutex
	reserved int64                // of the disks' capacity, by allocations in progress
	read     map[uint64]time.Time // reads that the catalogue does not have yet
	storing  map[string]bool      // keys that are in the trash only in case of a crash
	objects  map[string]int64     // bytes, by tier
	fetched  map[string]time.Time // cartridges that are back from the vault
	jobs     map[*Job]bool
	alarms   map[string]Alarm // by subject

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start starts a manager, which [Manager.Stop] must end.
func Start(ctx context.Context, o Options) (*Manager, error) {
	m := &Manager{
		Options: o, room: make(gate, 1), upkeep: make(gate, 1), emptying: make(gate, 1),
		migrating: make(gate, maxMigrations), recalls: semaphore.NewWeighted(maxRecalled),
		read: map[uint64]time.Time{}, storing: map[string]bool{}, objects: map[string]int64{},
		fetched: map[string]time.Time{}, jobs: map[*Job]bool{}, alarms: map[string]Alarm{},
	}
	var site Site
	err := o.DB.Update(func(tx *meta.Tx) (err error) {
		site, err = changeSite(tx, func(s *Site) {
			if *s = s.With(o.Config); s.Scrubbed.IsZero() {
				s.Scrubbed = time.Now()
			}
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	if m.Tiers, err = openTiers(ctx, site, o.Config, o.Cartridges, o.Volumes.Name(), false); err != nil {
		return nil, err
	}
	// To go on without a parcel would be to let its cartridge be erased.
	if err := o.DB.View(m.holdAll); err != nil {
		return nil, err
	}
	if err := m.noticeRollback(); err != nil {
		return nil, err
	}
	ctx, m.stop = context.WithCancel(context.WithoutCancel(ctx))
	m.workers.Go(func() { m.emptyTrashInBackground(ctx) })
	if o.Config.Interval > 0 {
		m.workers.Go(func() { m.passInBackground(ctx) })
	}
	if o.Config.ScrubEvery > 0 {
		m.workers.Go(func() { m.scrubInBackground(ctx, site.Scrubbed) })
	}
	return m, nil
}

func (m *Manager) holdAll(tx *meta.Tx) error {
	for _, value := range tx.Scan(trashBucket, nil, nil) {
		var r replica
		if decode(value, &r) == nil && r.Tape == nil {
			m.objects[r.Tier] += r.Head + r.Length
		}
	}
	return eachParcel(tx, func(p parcel) {
		for _, r := range p.Replicas {
			if r.Tape != nil {
				m.library.Hold(*r.Tape)
			} else {
				m.objects[r.Tier] += r.Head + r.Length
			}
		}
	})
}

// Stop ends the background work. Other calls must have returned.
func (m *Manager) Stop() {
	m.stop()
	m.workers.Wait()
	if err := m.saveReads(); err != nil {
		m.Log.Warn("cannot save the times of recent reads", "error", err)
	}
}

// Archives reports whether the files of a class have any level below the disks.
func (m *Manager) Archives(class string) bool { return len(m.Config.Hierarchy(class).Levels) > 0 }

// withFile runs f with the file open and its catalogue lock held.
func (m *Manager) withFile(ctx context.Context, id uint64, f func(*bitfile.Handle) error) error {
	h, err := m.open(id)
	if err != nil {
		return err
	}
	defer h.Close()
	unlock, err := m.catalogue.lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	return f(h)
}

// Reasons to leave a file alone.
var (
	ErrGone     = errno.Errorf(syscall.ENOENT, "the file has been deleted")
	ErrPinned   = errno.Errorf(syscall.EBUSY, "the file is pinned to disk (undo that with collio hsm pin --off)")
	ErrDiskOnly = errno.Errorf(syscall.ENOTSUP, "the file's class of service keeps it on disk only")
)

func (m *Manager) open(id uint64) (*bitfile.Handle, error) {
	h, err := m.Files.Open(id)
	if errors.Is(err, syscall.ENOENT) {
		return nil, ErrGone
	}
	return h, err
}

// PathOf names a file for an operator.
func (m *Manager) PathOf(id uint64) (path string) {
	if m.DB.View(func(tx *meta.Tx) error { path = nameOf(tx, id); return nil }) != nil {
		return fmt.Sprintf("bitfile %d", id)
	}
	return path
}

// gate admits as many at once as it has room for.
type gate chan struct{}

func (g gate) enter(ctx context.Context) error {
	select {
	case g <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g gate) leave() { <-g }

// lockSet is a lock for each number. The zero value is ready.
type lockSet struct {
	mu   sync.Mutex
	held map[uint64]chan struct{}
}

func (l *lockSet) lock(ctx context.Context, id uint64) (unlock func(), err error) {
	for ctx.Err() == nil {
		l.mu.Lock()
		released, taken := l.held[id]
		if !taken {
			if l.held == nil {
				l.held = map[uint64]chan struct{}{}
			}
			released = make(chan struct{})
			l.held[id] = released
		}
		l.mu.Unlock()
		if !taken {
			return func() {
				l.mu.Lock()
				defer l.mu.Unlock()
				delete(l.held, id)
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
