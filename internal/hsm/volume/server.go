// Package volume is the storage server. It keeps the devices, forms virtual
// volumes of them, gives segments their records, and gets space back.
//
// A record goes at the end of a device's current container, and no address is
// used twice. From allocation until it is stored or released, a record is held,
// which only memory knows. After that it is in its device's index. Whatever else
// lies on a device is abandoned, and is reclaimed when the device joins.
package volume

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// grace is how long after a start calls wait for devices to come back.
const grace = 5 * time.Second

// Options are what a storage server is built from.
type Options struct {
	DB  *meta.DB
	Log *slog.Logger
}

// Server is the storage server. It is safe for concurrent use.
type Server struct {
	Options
	name      string
	graceEnds time.Time
	// Each start numbers its segments and containers from a base of its own, so
	// that allocating needs no transaction.
	start       uint64
	lastSegment atomic.Uint64
	turn        atomic.Uint64 // spreads volumes over the devices

	mu      sync.Mutex
	devices map[mover.DeviceID]*device

	ctx     context.Context // ends at Stop
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start starts a storage server, which [Server.Stop] must end. Every device is
// down until it joins.
func Start(o Options) (*Server, error) {
	s := &Server{Options: o, devices: make(map[mover.DeviceID]*device), graceEnds: time.Now().Add(grace)}
	var known []Device
	err := o.DB.Update(func(tx *meta.Tx) (err error) {
		if s.name = ServiceName(tx); s.name == "" {
			s.name = rand.Text()
			if err := tx.Put(serviceBucket, nameKey, []byte(s.name)); err != nil {
				return err
			}
		}
		if known, err = Devices(tx); err != nil {
			return err
		}
		s.start, err = tx.NextID(startSequence)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.lastSegment.Store(s.start << 40)
	s.ctx, s.stop = context.WithCancel(context.Background())
	for _, d := range known {
		s.addDevice(d.ID)
	}
	if err := s.loadOutOfService(); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

// Stop ends the background work. What is left to free is reclaimed at the next start.
func (s *Server) Stop() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.workers.Wait()
}

// Name is the random name that marks this service's devices.
func (s *Server) Name() string { return s.name }

func (s *Server) addDevice(id mover.DeviceID) *device {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.devices[id]
	if d == nil {
		d = newDevice(s, id)
		s.devices[id] = d
		if s.ctx.Err() == nil {
			s.workers.Go(d.reclaimInBackground)
		}
	}
	return d
}

func (s *Server) device(id mover.DeviceID) (*device, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d := s.devices[id]; d != nil {
		return d, nil
	}
	return nil, fmt.Errorf("there is no device %d: %w", id, meta.ErrDamaged)
}

func (s *Server) allDevices() []*device {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.devices), func(a, b *device) int { return cmp.Compare(a.id, b.id) })
}

// Mover returns the mover of a device that is up.
func (s *Server) Mover(ctx context.Context, id mover.DeviceID) (*Mover, error) {
	d, err := s.device(id)
	if err != nil {
		return nil, err
	}
	return d.await(ctx)
}

// MoverNow is [Server.Mover] without the wait after a start. It returns nil for
// a device that is down.
func (s *Server) MoverNow(id mover.DeviceID) *Mover {
	if d, err := s.device(id); err == nil {
		return d.mover.Load()
	}
	return nil
}

// NewVolume forms a volume of width devices that are up, or of all of them if
// width is 0 or more than there are. It prefers devices that have room, and
// starts each volume at the next device.
func (s *Server) NewVolume(ctx context.Context, width int, block int64) (Volume, error) {
	var roomy, full []mover.DeviceID
	devices := s.inService()
	if len(devices) == 0 && len(s.allDevices()) > 0 {
		return Volume{}, fmt.Errorf("every device is out of service (see collio hsm device): %w", syscall.EIO)
	}
	for _, d := range devices {
		switch _, err := d.await(ctx); {
		case ctx.Err() != nil:
			return Volume{}, ctx.Err()
		case err != nil:
		case d.seemsFull():
			full = append(full, d.id)
		default:
			roomy = append(roomy, d.id)
		}
	}
	if len(roomy) == 0 {
		roomy, full = full, nil
	}
	if len(roomy) == 0 {
		return Volume{}, fmt.Errorf("no mover is up: %w", syscall.EIO)
	}
	first := int(s.turn.Add(1) % uint64(len(roomy)))
	order := slices.Concat(roomy[first:], roomy[:first], full)
	return Volume{block, order[:min(cmp.Or(width, len(roomy)), len(order))]}, nil
}
