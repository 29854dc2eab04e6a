package bitfile

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// This file moves extents between the disks and the archive. Each move names the
// extents as they were when their bytes were copied, and applies only where the
// stamp is still the same. So a write that races a move wins.

// Clip returns the part of e in [lo, hi), which must overlap it.
func (e Extent) Clip(lo, hi int64) Extent { return e.clip(lo, hi) }

// ID returns the bitfile's.
func (h *Handle) ID() uint64 { return h.file.id }

// Describe returns a bitfile's durable descriptor.
func Describe(tx *meta.Tx, id uint64) (Descriptor, error) { return loadDescriptor(tx, id) }

// IDs yields the IDs of the bitfiles, from the given one on.
func IDs(tx *meta.Tx, from uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for key := range tx.Scan(descriptorBucket, nil, meta.Key(from)) {
			if !yield(meta.Uint64(key)) {
				return
			}
		}
	}
}

// Durable calls f for each durable extent from an offset on, until f returns false.
func Durable(tx *meta.Tx, id uint64, from int64, f func(Extent) bool) error {
	pages := pageReader{tx: tx, id: id}
	pages.within(from, noLimit, f)
	return pages.err
}

// Pieces locates durable extents that are on disk. Their bytes, end to end, are the window.
func Pieces(tx *meta.Tx, id uint64, extents []Extent) (pieces []mover.Piece, err error) {
	var at int64
	var segment *volume.Segment
	for _, e := range extents {
		if segment == nil || segment.ID != e.Disk.Segment {
			if segment, _, err = volume.Load(tx, id, e.Disk.Segment); err != nil {
				return nil, err
			}
		}
		if e.Length > segment.Length-e.Disk.Skip {
			return nil, fmt.Errorf("an extent runs past its segment: %w", meta.ErrDamaged)
		}
		for done := int64(0); done < e.Length; {
			p := segment.Piece(e.Disk.Skip+done, e.Length-done)
			p.At = at
			pieces, done, at = append(pieces, p), done+p.Length, at+p.Length
		}
	}
	return pieces, nil
}

// Steady runs f while the durable extents cannot change, and so their records
// cannot be freed. Writes go on, but syncs wait.
func (h *Handle) Steady(f func() error) error {
	h.file.flushing.Lock()
	defer h.file.flushing.Unlock()
	return f()
}

// Absent returns the parts of the ranges that a reader would find only in the
// archive. The ranges must ascend and not overlap.
func (h *Handle) Absent(ranges []volume.Range) (absent []Extent, err error) {
	f := h.file
	f.mu.RLock()
	defer f.mu.RUnlock()
	layers := f.layers()
	err = f.server.DB.View(func(tx *meta.Tx) error {
		pages := pageReader{tx: tx, id: f.id}
		for _, r := range ranges {
			within(layers, &pages, r.Offset, r.End(), func(e Extent) bool {
				if e.Disk.Segment == 0 {
					absent = append(absent, e)
				}
				return true
			})
		}
		return pages.err
	})
	return absent, err
}

// Archived gives ascending extents the archive places that they carry, in one
// transaction with also, which runs first and may fill those in.
func (h *Handle) Archived(extents []Extent, also func(*meta.Tx) error) error {
	_, err := h.move(extents, nil, also, func(now *Extent, then Extent) { now.Archive = then.Archive })
	return err
}

// Purge frees the disk copies of ascending extents, where both their places are
// still the same, and returns how many bytes that was.
func (h *Handle) Purge(extents []Extent) (int64, error) {
	grown, err := h.move(extents, nil, nil, func(now *Extent, then Extent) {
		if *now == then && now.Archive.Segment != 0 {
			now.Disk = Place{}
		}
	})
	return -grown, err
}

// Staged puts ascending extents back on disk. Their first bytes, end to end, have
// been written to a, which is freed if that fails.
func (h *Handle) Staged(extents []Extent, a *volume.Allocation) error {
	var placed []Extent
	for _, run := range a.Runs {
		for len(extents) > 0 && extents[0].Offset < run.End() {
			e := extents[0].clip(run.Offset, run.End())
			e.Disk = Place{run.Segment.ID, run.Skip + e.Offset - run.Offset}
			if placed = append(placed, e); e.End() < extents[0].End() {
				break
			}
			extents = extents[1:]
		}
	}
	err := h.file.server.Volumes.Sync(a.Segments)
	if err == nil {
		_, err = h.move(placed, a.Segments, nil, func(now *Extent, then Extent) {
			if now.Disk.Segment == 0 {
				now.Disk = then.Disk
			}
		})
	}
	if err != nil {
		h.Abort(a)
	}
	return err
}

// move calls apply for each durable extent that still has the stamp of one of the
// given extents, with both clipped to what they share. It stores the new segments,
// and returns by how much the bytes on disk grew.
func (h *Handle) move(extents []Extent, segments []*volume.Segment, also func(*meta.Tx) error, apply func(now *Extent, then Extent)) (grown int64, err error) {
	f := h.file
	f.flushing.Lock()
	defer f.flushing.Unlock()
	var d Descriptor
	err = f.server.DB.Batch(func(tx *meta.Tx) (err error) {
		if d, err = loadDescriptor(tx, f.id); err == nil && also != nil {
			err = also(tx)
		}
		if err != nil {
			return err
		}
		live := make(map[uint64]int64) // the change, by segment
		var displaced []Extent
		ed := pageEditor{reader: pageReader{tx: tx, id: f.id}, removed: func(e Extent) { displaced = append(displaced, e) }}
		for _, then := range extents {
			displaced = displaced[:0]
			if err := ed.clear(then.Offset, then.End()); err != nil {
				return err
			}
			for _, now := range displaced {
				if now.Stamp == then.Stamp {
					live[now.Disk.Segment] -= now.Length
					apply(&now, then.clip(now.Offset, now.End()))
					live[now.Disk.Segment] += now.Length
				}
				ed.taken.insert(now)
			}
		}
		if err := ed.finish(); err != nil {
			return err
		}
		grown = -live[0]
		d.OnDisk += grown
		if err := f.server.Ledger.Charge(tx, f.id, 0, grown); err != nil {
			return err
		}
		for _, s := range segments {
			if err := f.server.Volumes.Store(tx, f.id, s, live[s.ID]); err != nil {
				return err
			}
		}
		for _, s := range slices.Sorted(maps.Keys(live)) {
			if s != 0 && live[s] < 0 {
				if err := f.server.Volumes.Drop(tx, f.id, s, -live[s]); err != nil {
					return err
				}
			}
		}
		return tx.Put(descriptorBucket, meta.Key(f.id), d.encode())
	})
	if err != nil {
		return 0, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.durable = d
	f.showState()
	return grown, nil
}

// Rebuild gives a bitfile that is new and not open a size, a time, and ascending
// extents that are only in the archive.
func Rebuild(tx *meta.Tx, id uint64, size int64, modified time.Time, extents []Extent) error {
	d, err := loadDescriptor(tx, id)
	if err != nil {
		return err
	}
	if err := checkRange(volume.Range{Length: size}); err != nil {
		return err
	}
	d.Size, d.Modified = size, modified
	ed := pageEditor{reader: pageReader{tx: tx, id: id}}
	for _, e := range extents {
		if err := ed.clear(e.Offset, e.End()); err != nil {
			return err
		}
		ed.taken.insert(e)
		d.Stored += e.Length
	}
	if err := ed.finish(); err != nil {
		return err
	}
	return tx.Put(descriptorBucket, meta.Key(id), d.encode())
}
