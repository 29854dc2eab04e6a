package volume

import (
	"context"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
)

// Used returns the space that records take on all devices, and how much of that is only held.
func (s *Server) Used() (used, held int64, err error) {
	// A record enters the index before its hold ends, so in this order none is missed.
	for _, d := range s.allDevices() {
		d.mu.Lock()
		held += d.held
		d.mu.Unlock()
	}
	err = s.DB.View(func(tx *meta.Tx) error {
		devices, err := Devices(tx)
		for _, d := range devices {
			used += d.Used
		}
		return err
	})
	return used + held, held, err
}

// Free returns the space left on the devices in service that are up, and whether that is all of them.
func (s *Server) Free(ctx context.Context) (free int64, all bool) {
	devices := s.inService()
	all = len(devices) > 0
	for _, d := range devices {
		m := d.mover.Load()
		d.mu.Lock()
		left, fresh := d.free, time.Since(d.measured) < spaceLife
		d.mu.Unlock()
		var err error
		if m != nil && !fresh {
			left, _, err = d.measure(ctx, m)
		}
		if m == nil || err != nil {
			all = false
		} else {
			free += max(0, left)
		}
	}
	return free, all
}
