package hierarchy

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/tape"
)

const (
	// maxSweeps is how often a migration goes through a file that is being written
	// behind it. The first sweep takes all that was written before it began.
	maxSweeps = 3
	// maxNames is how many names of a file its description has.
	maxNames = 1024
	// maxParcelExtents bounds the transaction that commits a parcel.
	maxParcelExtents = 32 << 10
)

// Migrate returns once the archive has all that was written to a file before the
// call, and its present names. It returns the bytes that it had to copy.
func (m *Manager) Migrate(ctx context.Context, id uint64) (copied int64, err error) {
	defer m.begin("migrate", id)()
	err = m.withTape(ctx, id, func(h *bitfile.Handle) error {
		n, err := m.migrate(ctx, h)
		copied += n
		return err
	})
	return copied, err
}

// withTape is withFile, and tries again after repacking if the library is full.
func (m *Manager) withTape(ctx context.Context, id uint64, f func(*bitfile.Handle) error) error {
	err := m.withFile(ctx, id, f)
	for errors.Is(err, tape.ErrFull) {
		if m.report(ctx, "repacking", m.tendLibrary(ctx)); m.library.Status().FreeSlots == 0 {
			break
		}
		before := m.counters.migrated.Load()
		if err = m.withFile(ctx, id, f); m.counters.migrated.Load() == before {
			break
		}
	}
	return err
}

// migration is one migration of a file, under its catalogue lock.
type migration struct {
	*Manager
	handle  *bitfile.Handle
	entry   entry
	parcels map[uint64]parcel
	// again has the parcels whose bytes are to be copied anew, as far as they are on disk.
	again map[uint64]bool
}

// batch is what goes into one parcel.
type batch struct {
	extents []bitfile.Extent
	data    []byte
	next    int64 // where the next batch begins, or 0 at the end of the file
	// If nothing else is left to copy, version describes the file, as of the
	// descriptor's count of changes, and needed has the older parcels that it uses.
	version *archive.Version
	changes int64
	needed  map[uint64]bool
}

func (m *Manager) migrate(ctx context.Context, h *bitfile.Handle) (copied int64, err error) {
	if !m.Archives(h.Stat().Class) {
		return 0, ErrDiskOnly
	}
	if err := h.Sync(); err != nil {
		return 0, err
	}
	if err := m.migrating.enter(ctx); err != nil {
		return 0, err
	}
	defer m.migrating.leave()
	g := &migration{Manager: m, handle: h, again: map[uint64]bool{}}
	if err := m.DB.View(g.begin); err != nil {
		return 0, err
	}
	var buffer []byte
	for from, sweeps := int64(0), 0; sweeps < maxSweeps; {
		b, err := g.gather(ctx, from, buffer)
		if err != nil {
			return copied, err
		}
		if len(b.extents) > 0 || b.version != nil && !g.described(b) {
			if err := g.write(ctx, b); err != nil {
				return copied, err
			}
		}
		if copied += int64(len(b.data)); b.version != nil {
			break
		}
		if buffer, from = b.data, b.next; from == 0 {
			sweeps++
		}
	}
	return copied, nil
}

func (g *migration) begin(tx *meta.Tx) (err error) {
	id := g.handle.ID()
	if g.entry, err = loadEntry(tx, id); err != nil {
		return err
	}
	if g.entry.File == "" {
		g.entry.File = archive.NewID()
	}
	if g.parcels, err = loadParcels(tx, id); err != nil {
		return err
	}
	used, absent := map[uint64]int64{}, map[uint64]bool{}
	err = bitfile.Durable(tx, id, 0, func(e bitfile.Extent) bool {
		n := e.Archive.Segment
		used[n] += e.Length
		absent[n] = absent[n] || e.Disk.Segment == 0
		return true
	})
	for n, p := range g.parcels {
		// A parcel counts as live while any of it is, so let go of one that is mostly dead.
		g.again[n] = !slices.ContainsFunc(p.Replicas, g.good) || used[n] < p.Length/2 && !absent[n]
	}
	return err
}

func (g *migration) due(e bitfile.Extent) bool {
	return e.Disk.Segment != 0 && (e.Archive.Segment == 0 || g.again[e.Archive.Segment])
}

// parcelSize keeps a parcel small beside a cartridge, so that few span two.
func (m *Manager) parcelSize() int64 {
	return min(maxParcel, max(m.Config.Library.CartridgeSize/4, 64<<10))
}

// gather reads the next extents that are due from the disks.
func (g *migration) gather(ctx context.Context, from int64, buffer []byte) (b batch, err error) {
	id := g.handle.ID()
	err = g.handle.Steady(func() error {
		var pieces []mover.Piece
		var size int64
		err := g.DB.View(func(tx *meta.Tx) error {
			err := bitfile.Durable(tx, id, from, func(e bitfile.Extent) bool {
				if !g.due(e) {
					return true
				}
				if room := g.parcelSize() - size; room > 0 && len(b.extents) < maxParcelExtents {
					taken := e.Clip(e.Offset, e.Offset+room)
					b.extents, size = append(b.extents, taken), size+taken.Length
					if taken.Length == e.Length {
						return true
					}
				}
				b.next = b.extents[len(b.extents)-1].End()
				return false
			})
			if err == nil && b.next == 0 {
				err = g.finish(tx, from, &b)
			}
			if err == nil {
				pieces, err = bitfile.Pieces(tx, id, b.extents)
			}
			return err
		})
		if err != nil {
			return err
		}
		b.data = slices.Grow(buffer[:0], int(size))[:size]
		return g.Volumes.Transfer(ctx, false, pieces, b.data)
	})
	return b, err
}

// finish gives b a version, unless something before from has become due. The runs
// of b's own parcel are left without its name.
func (g *migration) finish(tx *meta.Tx, from int64, b *batch) error {
	id := g.handle.ID()
	d, err := bitfile.Describe(tx, id)
	if err != nil {
		return err
	}
	v, err := identify(tx, id, d)
	if err != nil {
		return err
	}
	var skip int64
	var damage error
	whole, needed := true, map[uint64]bool{}
	err = bitfile.Durable(tx, id, 0, func(e bitfile.Extent) bool {
		r := archive.Run{Offset: e.Offset, Length: e.Length, Skip: skip}
		if g.due(e) {
			whole, skip = e.Offset >= from, skip+e.Length
		} else {
			place := e.Archive
			r.Parcel, r.Skip, needed[place.Segment] = g.parcels[place.Segment].ID, place.Skip, true
			if r.Parcel == "" {
				damage = fmt.Errorf("parcel %d of bitfile %d is missing: %w", place.Segment, id, meta.ErrDamaged)
			}
		}
		if n := len(v.Runs) - 1; n >= 0 && v.Runs[n].Parcel == r.Parcel && v.Runs[n].End() == r.Offset && v.Runs[n].Skip+v.Runs[n].Length == r.Skip {
			v.Runs[n].Length += r.Length
		} else {
			v.Runs = append(v.Runs, r)
		}
		return whole
	})
	if whole {
		b.version, b.changes, b.needed = v, d.Version, needed
	}
	return errors.Join(err, damage)
}

// identify returns a file's version without its runs.
func identify(tx *meta.Tx, id uint64, d bitfile.Descriptor) (*archive.Version, error) {
	n, err := names.Get(tx, id)
	if err != nil {
		return nil, err
	}
	return &archive.Version{
		Names: names.Paths(tx, id, maxNames), Owner: access.NameOf(tx, n.Owner),
		Class: d.Class, Size: d.Size, Modified: n.Written(d.Modified).Modified.UTC(),
	}, nil
}

// identity digests what can change about a file without a write.
func identity(v *archive.Version) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", slices.Sorted(slices.Values(v.Names)), v.Owner))
	return hex.EncodeToString(sum[:12])
}

// described reports whether the archive has b's version already.
func (g *migration) described(b batch) bool {
	e := g.entry
	return e.Version == b.changes && e.Identity == identity(b.version) && slices.ContainsFunc(g.parcels[e.Head].Replicas, g.good)
}

// write stores a batch as a parcel and commits it.
func (g *migration) write(ctx context.Context, b batch) error {
	id := g.handle.ID()
	p := parcel{file: id, ID: archive.NewID(), Length: int64(len(b.data))}
	// The clock keeps generations growing even if older metadata is put back.
	d := &archive.Description{
		Origin: g.Volumes.Name(), File: g.entry.File, Parcel: p.ID, Length: p.Length,
		Generation: max(g.entry.Generation+1, time.Now().UnixNano()), Version: b.version,
	}
	if b.version != nil {
		for i, r := range b.version.Runs {
			if r.Parcel == "" {
				b.version.Runs[i].Parcel = p.ID
			}
		}
	}
	err := g.store(ctx, g.slots(g.handle.Stat().Class, p), d, b.data, func(stored []replica, adopt func(*meta.Tx) error) error {
		p.Replicas = stored
		return g.handle.Archived(b.extents, func(tx *meta.Tx) (err error) {
			if p.number, err = tx.NextID(parcelSequence); err != nil {
				return err
			}
			var skip int64
			for i := range b.extents {
				b.extents[i].Archive = bitfile.Place{Segment: p.number, Skip: skip}
				skip += b.extents[i].Length
			}
			return errors.Join(put(tx, parcelBucket, p.key(), p), adopt(tx), g.commit(tx, p, d, b))
		})
	})
	if err == nil {
		g.parcels[p.number], g.entry.Generation = p, d.Generation
		g.counters.migrated.Add(p.Length)
	}
	return err
}

// commit updates the file's entry. Older parcels go only when a newer version is
// described, so the archive by itself always holds one whole version.
func (g *migration) commit(tx *meta.Tx, p parcel, d *archive.Description, b batch) error {
	err := changeEntry(tx, p.file, func(e *entry) {
		if e.File, e.Generation = d.File, d.Generation; b.version != nil {
			e.Head, e.Version, e.Identity = p.number, b.changes, identity(b.version)
		}
	})
	if err != nil || b.version == nil {
		return err
	}
	for n, old := range g.parcels {
		if !b.needed[n] {
			if err := old.remove(tx); err != nil {
				return err
			}
		}
	}
	return review(tx, p.file)
}
