package bitfile

import (
	"cmp"
	"slices"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/volume"
)

// Ledger charges for bitfiles, and can refuse a write.
type Ledger interface {
	// Charge runs in each transaction that changes a descriptor, with the change in
	// its Stored and OnDisk.
	Charge(tx *meta.Tx, id uint64, stored, onDisk int64) error
	// Close runs before a retired bitfile is removed, or spared.
	Close(tx *meta.Tx, id uint64) error
	// Admit calls commit, unless the file may not grow by a.
	Admit(h *Handle, a *volume.Allocation, commit func() error) error
}

// Growth returns what a write to the ranges would add to Stored and to OnDisk.
func (h *Handle) Growth(ranges []volume.Range) (stored, onDisk int64, err error) {
	ranges = slices.SortedFunc(slices.Values(ranges), func(a, b volume.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	f := h.file
	f.mu.RLock()
	defer f.mu.RUnlock()
	layers := f.layers()
	err = f.server.DB.View(func(tx *meta.Tx) error {
		pages, done := pageReader{tx: tx, id: f.id}, int64(0)
		for _, r := range ranges {
			if err := checkRange(r); err != nil {
				return err
			}
			lo := max(r.Offset, done)
			done = max(lo, r.End())
			stored, onDisk = stored+done-lo, onDisk+done-lo
			within(layers, &pages, lo, done, func(e Extent) bool {
				if stored -= e.Length; e.Disk.Segment != 0 {
					onDisk -= e.Length
				}
				return true
			})
		}
		return pages.err
	})
	return stored, onDisk, err
}
