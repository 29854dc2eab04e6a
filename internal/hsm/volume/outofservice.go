package volume

import (
	"context"
	"fmt"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// offBucket has a key, with no value, for each device that is out of service.
const offBucket = "devices-out-of-service"

// SetOutOfService says whether a device is kept from new records, also after a
// restart. Those that it has are still read, and freed.
func (s *Server) SetOutOfService(id mover.DeviceID, off bool) error {
	d, err := s.device(id)
	if err != nil {
		return fmt.Errorf("the service has no device %d (collio hsm status lists them): %w", id, syscall.ENOENT)
	}
	d.joining.Lock() // so that memory ends as the metadata does
	defer d.joining.Unlock()
	err = s.DB.Update(func(tx *meta.Tx) error {
		if off {
			return tx.Put(offBucket, meta.Key(uint64(id)), nil)
		}
		return tx.Delete(offBucket, meta.Key(uint64(id)))
	})
	if err == nil {
		d.off.Store(off)
	}
	return err
}

// OutOfService reports what [Server.SetOutOfService] has set.
func (s *Server) OutOfService(id mover.DeviceID) bool {
	d, err := s.device(id)
	return err == nil && d.off.Load()
}

func (s *Server) loadOutOfService() error {
	return s.DB.View(func(tx *meta.Tx) error {
		for _, d := range s.allDevices() {
			d.off.Store(tx.Get(offBucket, meta.Key(uint64(d.id))) != nil)
		}
		return nil
	})
}

// inService returns the devices that may be given new records.
func (s *Server) inService() []*device {
	return slices.DeleteFunc(s.allDevices(), func(d *device) bool { return d.off.Load() })
}

// usable returns what is in service of v, or another volume if nothing is. Each
// segment carries its own layout, so a file may lie on several volumes.
func (s *Server) usable(ctx context.Context, v Volume) (Volume, error) {
	if !slices.ContainsFunc(v.Devices, s.OutOfService) {
		return v, nil
	}
	if rest := slices.DeleteFunc(slices.Clone(v.Devices), s.OutOfService); len(rest) > 0 {
		return Volume{v.Block, rest}, nil
	}
	return s.NewVolume(ctx, len(v.Devices), v.Block)
}
