package hierarchy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/accounts"
	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/tape"
)

// Purge migrates a file and frees its space on disk, but for what is written
// meanwhile. It returns the bytes that it purged.
func (m *Manager) Purge(ctx context.Context, id uint64) (purged int64, err error) {
	defer m.begin("purge", id)()
	err = m.withTape(ctx, id, func(h *bitfile.Handle) error {
		n, err := m.purge(ctx, h)
		purged += n
		return err
	})
	return purged, err
}

func (m *Manager) purge(ctx context.Context, h *bitfile.Handle) (purged int64, err error) {
	var e entry
	if err := m.DB.View(func(tx *meta.Tx) (err error) { e, err = loadEntry(tx, h.ID()); return err }); err != nil {
		return 0, err
	} else if e.Pinned {
		return 0, ErrPinned
	}
	// Copies that turn out damaged are marked, so the next migration replaces them.
	for range 3 {
		_, failure := m.migrate(ctx, h)
		if errors.Is(failure, ErrDiskOnly) || ctx.Err() != nil {
			return purged, failure
		}
		var onDisk []bitfile.Extent
		err = m.DB.View(func(tx *meta.Tx) error {
			return bitfile.Durable(tx, h.ID(), 0, func(e bitfile.Extent) bool {
				if e.Disk.Segment != 0 && e.Archive.Segment != 0 {
					onDisk = append(onDisk, e)
				}
				return true
			})
		})
		if err != nil {
			return purged, err
		}
		var n int64
		n, err = m.purgeExtents(ctx, h, onDisk)
		if purged += n; failure != nil {
			return purged, failure // what was in the archive already has been purged all the same
		} else if !errors.Is(err, archive.ErrDamaged) {
			break
		}
	}
	return purged, err
}

// purgeExtents purges those of the extents whose archive copies prove good.
func (m *Manager) purgeExtents(ctx context.Context, h *bitfile.Handle, extents []bitfile.Extent) (purged int64, first error) {
	spans, err := m.spans(h.ID(), extents, maxParcel)
	if err != nil {
		return 0, err
	}
	m.sortSpans(spans)
	var safe []bitfile.Extent
	for _, s := range spans {
		if err := m.vouch(ctx, s); err == nil {
			safe = append(safe, s.extents...)
		} else if first == nil {
			first = fmt.Errorf("the disk keeps the only good copy: %w", err)
		}
	}
	slices.SortFunc(safe, func(a, b bitfile.Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	for some := range slices.Chunk(safe, maxParcelExtents) {
		n, err := h.Purge(some)
		if m.counters.purged.Add(n); err != nil {
			return purged, err
		}
		purged += n
	}
	return purged, first
}

// vouch fails unless the archive can be trusted with a span alone.
func (m *Manager) vouch(ctx context.Context, s span) error {
	if !slices.ContainsFunc(s.parcel.Replicas, m.good) {
		return fmt.Errorf("the archive's copies are %w or out of service", archive.ErrDamaged)
	}
	if !m.Config.Disk.Verify {
		return nil
	}
	err := m.readParcel(ctx, s.parcel, s.skip(), s.length(), io.Discard, false)
	if errors.Is(err, errInVault) && slices.ContainsFunc(s.parcel.Replicas, func(r replica) bool { return r.Vault && !r.Bad && m.reach(r) == tape.InVault }) {
		return nil // a copy that is made for the vault is read back at once
	}
	return err
}

// Pin keeps a file on disk from now on, and stages it; or lets it be purged again.
func (m *Manager) Pin(ctx context.Context, id uint64, pinned bool) (staged int64, err error) {
	var was bool
	set := func(ctx context.Context, to bool) error {
		return m.withFile(ctx, id, func(*bitfile.Handle) error {
			return m.DB.Update(func(tx *meta.Tx) error {
				err := changeEntry(tx, id, func(e *entry) { was, e.Pinned = e.Pinned, to })
				if err == nil && to && !was {
					err = accounts.CheckPin(tx, id)
				}
				return err
			})
		})
	}
	if err := set(ctx, pinned); err != nil || !pinned {
		return 0, err
	}
	if staged, err = m.Stage(ctx, []uint64{id}, nil); err != nil && !was {
		err = errors.Join(err, set(context.WithoutCancel(ctx), false))
	}
	return staged, err
}

// purgeColdest purges files in order of size × age until it has freed the given
// bytes, and leaves alone those in keep. What users have beyond their disk allocations
// goes first. A file that fails is passed over.
func (m *Manager) purgeColdest(ctx context.Context, bytes int64, keep map[uint64]bool) (purged int64, first error) {
	type candidate struct {
		id    uint64
		score float64
		owner uint64
		bytes int64
	}
	var candidates []candidate
	var over map[uint64]int64 // by user
	now := time.Now()
	err := m.survey(ctx, func(tx *meta.Tx, f file) error {
		if over == nil {
			over = accounts.OverDisk(tx)
		}
		if f.OnDisk > 0 && !f.Pinned && !keep[f.id] && m.Archives(f.Class) {
			n, _ := names.Get(tx, f.id) // a damaged node is nobody's
			candidates = append(candidates, candidate{f.id, spaceTime(f.OnDisk, now.Sub(f.used)), n.Owner, f.OnDisk})
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.score, a.score) })
	var excess, rest []candidate
	for _, c := range candidates {
		if over[c.owner] > 0 {
			excess, over[c.owner] = append(excess, c), over[c.owner]-c.bytes
		} else {
			rest = append(rest, c)
		}
	}
	failures := 0
	for _, c := range append(excess, rest...) {
		if purged >= bytes || ctx.Err() != nil || failures == maxFailures {
			break
		}
		n, err := m.Purge(ctx, c.id)
		if purged += n; err != nil && !errors.Is(err, ErrGone) && !errors.Is(err, ErrPinned) {
			if first == nil {
				first = fmt.Errorf("%s: %w", m.PathOf(c.id), err)
			}
			if !errors.Is(err, syscall.ENOSPC) { // others may be in the archive already
				failures++
			}
		}
	}
	return purged, errors.Join(first, m.Volumes.Settle(ctx))
}

// maxFailures ends a round of work in which file after file fails, as when a tier is down.
const maxFailures = 16

// spaceTime is the product by which large and long unused files go first.
func spaceTime(bytes int64, age time.Duration) float64 {
	return float64(bytes) * max(age, time.Millisecond).Seconds()
}
