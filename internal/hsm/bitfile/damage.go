package bitfile

import (
	"context"
	"maps"
	"slices"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// Damaged has the movers check the durable segments that the ranges lie on. It returns all
// the extents, in the ranges or not, of those with a damaged record, and the bytes checked.
func (h *Handle) Damaged(ctx context.Context, ranges []volume.Range) (damaged []Extent, checked int64, err error) {
	s, id := h.file.server, h.file.id
	segmentOf := make(map[mover.Record]uint64)
	records := make(map[mover.DeviceID][]mover.Record)
	err = s.DB.View(func(tx *meta.Tx) error {
		pages, ids := pageReader{tx: tx, id: id}, make(map[uint64]bool)
		for _, r := range ranges {
			pages.within(r.Offset, r.End(), func(e Extent) bool { ids[e.Disk.Segment] = true; return true })
		}
		delete(ids, 0)
		for _, number := range slices.Sorted(maps.Keys(ids)) {
			segment, _, err := volume.Load(tx, id, number)
			if err != nil {
				return err
			}
			for _, r := range segment.Records {
				segmentOf[r], records[r.Device] = segment.ID, append(records[r.Device], r)
				checked += r.Length
			}
		}
		return pages.err
	})
	if err != nil {
		return nil, 0, err
	}
	var failed []mover.Damage
	for device, all := range records {
		m, err := s.Volumes.Mover(ctx, device)
		if err != nil {
			return nil, 0, err
		}
		found, err := m.Verify(ctx, all)
		if err != nil {
			return nil, 0, err
		}
		failed = append(failed, found...)
	}
	if len(failed) == 0 {
		return nil, checked, nil
	}
	bad := make(map[uint64]bool)
	for _, d := range failed {
		bad[segmentOf[d.Record]] = true
	}
	// A record that failed because it was freed meanwhile has no extents by now.
	err = s.DB.View(func(tx *meta.Tx) error {
		return Durable(tx, id, 0, func(e Extent) bool {
			if bad[e.Disk.Segment] {
				damaged = append(damaged, e)
			}
			return true
		})
	})
	return damaged, checked, err
}
