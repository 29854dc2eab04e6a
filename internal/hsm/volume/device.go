package volume

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// Mover is one run of the mover that serves a device.
type Mover struct {
	mover.Remote
	// OnServer marks an address whose host is the control server's, under whatever
	// name each party knows it.
	OnServer bool
	// ServerHost is the name under which this mover knows that host.
	ServerHost string
	Directory  string // on the mover's host
	Headroom   int64  // the space that the mover keeps free
}

// device is the state in memory of a device.
type device struct {
	server *Server
	id     mover.DeviceID
	mover  atomic.Pointer[Mover] // nil while it is down; set under mu
	joined chan struct{}         // closed at its first join
	wake   chan struct{}
	off    atomic.Bool // out of service

	joining    sync.Mutex
	reclaiming sync.Mutex // held through each round of freeing

	mu            sync.Mutex
	current       *container            // takes new records; may be nil
	containers    map[uint64]*container // the current one, and those with held records
	lastContainer uint64
	held          int64 // bytes
	unheld        int64 // bytes whose hold has ended, ever
	free          int64 // as the mover said at measured, less what was allocated since
	sure          int64 // the same, less what may not have been written by then
	measured      time.Time
	dead          []mover.Record // waiting to be freed
	unswept       bool
}

func newDevice(s *Server, id mover.DeviceID) *device {
	return &device{
		server: s, id: id, joined: make(chan struct{}), wake: make(chan struct{}, 1),
		containers: make(map[uint64]*container), lastContainer: s.start << 32,
	}
}

// await returns the mover. Just after a start, it gives the mover time to join.
func (d *device) await(ctx context.Context) (*Mover, error) {
	if m := d.mover.Load(); m != nil {
		return m, nil
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-d.joined:
	case <-time.After(time.Until(d.server.graceEnds)):
	}
	if m := d.mover.Load(); m != nil {
		return m, nil
	}
	return nil, d.errDown()
}

func (d *device) errDown() error {
	return fmt.Errorf("the mover of device %d is down (see collio hsm status): %w", d.id, syscall.EIO)
}

// NewDevice returns the label for a device that has none.
func (s *Server) NewDevice() (mover.Label, error) {
	var id uint64
	err := s.DB.Update(func(tx *meta.Tx) (err error) {
		id, err = tx.NextID(deviceSequence)
		return err
	})
	return mover.Label{Service: s.name, Device: mover.DeviceID(id)}, err
}

// Join puts a device in service until leave is called, and has its abandoned
// space reclaimed. service is the name in the device's label.
func (s *Server) Join(ctx context.Context, service string, m *Mover) (leave func(), err error) {
	if service != s.name {
		return nil, fmt.Errorf("%s belongs to another storage service, or to metadata that has been lost; give the mover an empty directory: %w", m.Directory, syscall.EINVAL)
	}
	// Not Unreachable, which would have the mover try again in silence.
	status, err := m.Status(ctx)
	if err != nil {
		return nil, fmt.Errorf("the server cannot use the mover at %s (%s); check its address and its TLS settings: %w", m.Address, err.Error(), syscall.EINVAL)
	}
	err = s.DB.View(func(tx *meta.Tx) error {
		if m.Device == 0 || uint64(m.Device) > tx.LastID(deviceSequence) {
			return fmt.Errorf("device %d is newer than the service's metadata: %w", m.Device, syscall.EINVAL)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}

	d := s.addDevice(m.Device)
	d.joining.Lock()
	defer d.joining.Unlock()
	if other := d.mover.Load(); other != nil && other.Epoch != m.Epoch {
		if _, err := other.Status(ctx); err == nil {
			return nil, fmt.Errorf("device %d is served already, from %s; is this directory a copy of %s? %w", d.id, other.Address, other.Directory, syscall.EBUSY)
		}
	}
	if err := s.DB.Update(func(tx *meta.Tx) error { return register(tx, m) }); err != nil {
		return nil, err
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.mover.Store(m)
	d.seal()
	d.free, d.measured = status.Space.Free-m.Headroom, time.Now()
	d.sure = d.free - d.held
	d.unswept = true
	d.nudge()
	select {
	case <-d.joined:
	default:
		close(d.joined)
	}
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.mover.CompareAndSwap(m, nil)
	}, nil
}
