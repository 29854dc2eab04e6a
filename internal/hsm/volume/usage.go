package volume

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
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

// Transfer moves pieces between the movers and this process, whose window is memory.
func (s *Server) Transfer(ctx context.Context, write bool, pieces []mover.Piece, memory []byte) error {
	size := MaxPlanPieces
	if write { // a record cannot be written in parts, and an allocation fits in a plan
		size = max(1, len(pieces))
	}
	for some := range slices.Chunk(pieces, size) {
		m, err := s.Mover(ctx, some[0].Record.Device)
		if err != nil {
			return err
		}
		legs, err := s.Legs(ctx, s.lastSegment.Add(1), write, some, "")
		if err != nil {
			return err
		}
		move := m.Client.ReadAll
		if write {
			move = m.Client.WriteAll
		}
		if err := move(ctx, legs, [][]byte{memory}); errors.Is(err, syscall.ESTALE) {
			return fmt.Errorf("a mover has restarted: %w", syscall.EIO) // ESTALE would pass for that of a handle
		} else if err != nil {
			return err
		}
	}
	return nil
}
