package bitfile

import (
	"maps"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/volume"
)

// layer is a bitfile's changes that are not yet durable. To lay it over a map is
// to cut the map at cut and then put in the extents. Doing so twice changes
// nothing more, so a reader need not know whether a flush has just committed.
type layer struct {
	extents  extentList
	segments map[uint64]*volume.Segment // all that were written, even if since covered
	records  int                        // of those segments
	cut      int64
	size     int64
	modified time.Time
	begun    time.Time
	weight   int64 // what it adds to Server.unflushed
}

func newLayer(size int64, now time.Time) *layer {
	return &layer{segments: make(map[uint64]*volume.Segment), cut: noLimit, size: size, begun: now}
}

func (l *layer) write(a *volume.Allocation) {
	for _, segment := range a.Segments {
		l.segments[segment.ID] = segment
		l.records += len(segment.Records)
	}
	for _, run := range a.Runs {
		// A segment is written once, so its number serves as the stamp.
		e := Extent{Offset: run.Offset, Length: run.Length, Stamp: run.Segment.ID, Disk: Place{run.Segment.ID, run.Skip}}
		l.extents.remove(e.Offset, e.End(), nil)
		l.extents.insert(e)
		l.size = max(l.size, e.End())
	}
}

func (l *layer) truncate(size int64) {
	l.extents.remove(size, noLimit, nil)
	l.cut, l.size = min(l.cut, size), size
}

// within yields the extents in [lo, hi) of the layers, top first, laid over the
// pages. It reports whether it got to the end.
func within(layers []*layer, pages *pageReader, lo, hi int64, yield func(Extent) bool) bool {
	if lo >= hi {
		return true
	}
	if len(layers) == 0 {
		return pages.within(lo, hi, yield)
	}
	top := layers[0]
	for e := range top.extents.within(lo, hi) {
		if !within(layers[1:], pages, lo, min(e.Offset, top.cut), yield) || !yield(e) {
			return false
		}
		lo = e.End()
	}
	return within(layers[1:], pages, lo, min(hi, top.cut), yield)
}

func (l *layer) sortedSegments() []*volume.Segment {
	segments := make([]*volume.Segment, 0, len(l.segments))
	for _, id := range slices.Sorted(maps.Keys(l.segments)) {
		segments = append(segments, l.segments[id])
	}
	return segments
}

// merge lays l over the pages of a bitfile, and tells displaced what it covers.
func (l *layer) merge(tx *meta.Tx, id uint64, displaced func(Extent)) error {
	ed := pageEditor{reader: pageReader{tx: tx, id: id}, removed: displaced}
	if l.cut != noLimit {
		if err := ed.clear(l.cut, noLimit); err != nil {
			return err
		}
		if err := ed.finish(); err != nil {
			return err
		}
	}
	for e := range l.extents.within(0, noLimit) {
		if err := ed.clear(e.Offset, e.End()); err != nil {
			return err
		}
		ed.taken.insert(e)
	}
	return ed.finish()
}

// store makes l part of a stored bitfile, whose new descriptor it returns.
func (l *layer) store(tx *meta.Tx, s *Server, id uint64) (Descriptor, error) {
	d, err := loadDescriptor(tx, id)
	if err != nil {
		return d, err
	}
	before, volumes := d, s.Volumes
	d.Size, d.Modified, d.Version = l.size, l.modified, d.Version+1
	added, dropped := make(map[uint64]int64), make(map[uint64]int64) // bytes, by segment
	err = l.merge(tx, id, func(e Extent) {
		d.Stored -= e.Length
		if e.Disk.Segment != 0 {
			d.OnDisk -= e.Length
			dropped[e.Disk.Segment] += e.Length
		}
	})
	if err != nil {
		return d, err
	}
	for e := range l.extents.within(0, noLimit) {
		d.Stored += e.Length
		d.OnDisk += e.Length
		added[e.Disk.Segment] += e.Length
	}

	for _, segment := range l.sortedSegments() {
		if err := volumes.Store(tx, id, segment, added[segment.ID]); err != nil {
			return d, err
		}
	}
	for _, segment := range slices.Sorted(maps.Keys(dropped)) {
		if err := volumes.Drop(tx, id, segment, dropped[segment]); err != nil {
			return d, err
		}
	}
	if err := s.Ledger.Charge(tx, id, d.Stored-before.Stored, d.OnDisk-before.OnDisk); err != nil {
		return d, err
	}
	return d, tx.Put(descriptorBucket, meta.Key(id), d.encode())
}
