package hierarchy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
	"github.com/collio/collio/internal/hsm/volume"
)

func (m *Manager) scrubInBackground(ctx context.Context, last time.Time) {
	for sleep(ctx, time.Until(last.Add(m.Config.ScrubEvery))) == nil {
		_, _ = m.Scrub(ctx) // it raises its own alarm
		last = time.Now()
	}
}

// located is one copy of a parcel.
type located struct {
	parcel
	replica replica
}

// allReplicas returns every copy in the catalogue, in the order in which to read them.
func allReplicas(tx *meta.Tx) (all []located, err error) {
	err = eachParcel(tx, func(p parcel) {
		for _, r := range p.Replicas {
			all = append(all, located{p, r})
		}
	})
	slices.SortStableFunc(all, func(a, b located) int {
		return cmp.Or(cmp.Compare(a.replica.Tier, b.replica.Tier), archive.Compare(a.replica.Location, b.replica.Location))
	})
	return all, err
}

// Scrub reads every copy that is not in the vault, on disk too, and replaces
// those that are damaged from those that are not.
func (m *Manager) Scrub(ctx context.Context) (r Report, err error) {
	defer m.beginJob("scrub", "every copy")()
	hurt, err := m.scrubArchive(ctx, &r)
	var ids []uint64
	err = cmp.Or(err, m.survey(ctx, func(_ *meta.Tx, f file) error {
		if f.OnDisk > 0 || hurt[f.id] {
			ids = append(ids, f.id)
		}
		return nil
	}))
	err = cmp.Or(err, m.eachFile(ctx, ids, func(ctx context.Context, id uint64) (int64, error) {
		return 0, m.heal(ctx, id, hurt[id], &r)
	}))
	err = cmp.Or(err, ctx.Err())
	if err == nil {
		m.report(ctx, diskDamage, nil)
		err = m.DB.Update(func(tx *meta.Tx) error {
			_, err := changeSite(tx, func(s *Site) { s.Scrubbed = time.Now() })
			return err
		})
	}
	alarm := err
	if len(r.Lost) > 0 {
		alarm = fmt.Errorf("files that have bytes that no copy has: %d, such as %s", len(r.Lost), r.Lost[0])
	}
	m.report(ctx, "scrub", alarm)
	return r, err
}

// scrubArchive marks each copy as bad or not, and returns the files that have a bad one.
func (m *Manager) scrubArchive(ctx context.Context, r *Report) (hurt map[uint64]bool, first error) {
	var all []located
	first = m.DB.View(func(tx *meta.Tx) (err error) { all, err = allReplicas(tx); return err })
	hurt = make(map[uint64]bool)
	down := make(map[string]int) // failures in a row, by tier
	for _, c := range all {
		if m.reach(c.replica) == tape.InVault || down[c.replica.Tier] == maxFailures || ctx.Err() != nil {
			continue
		}
		err := m.check(ctx, c.parcel, c.replica)
		bad := errors.Is(err, archive.ErrDamaged)
		if errors.Is(err, tape.ErrUnavailable) {
			continue
		} else if err != nil && !bad {
			first = cmp.Or(first, err)
			down[c.replica.Tier]++
			continue
		}
		down[c.replica.Tier], r.Checked = 0, r.Checked+c.Length
		if bad != c.replica.Bad {
			first = cmp.Or(first, m.mark(c.parcel, c.replica, bad))
		}
		hurt[c.file] = hurt[c.file] || bad
	}
	return hurt, first
}

// heal checks a file's disk copy, and mends each of its copies from another.
func (m *Manager) heal(ctx context.Context, id uint64, hurt bool, r *Report) error {
	lost, err := m.healDisk(ctx, id, everything, r)
	if hurt {
		gone, archiveErr := m.healArchive(ctx, id, r)
		lost, err = lost || gone, cmp.Or(err, archiveErr)
	}
	if lost {
		r.Lost = append(r.Lost, m.PathOf(id))
		if errors.Is(err, archive.ErrDamaged) {
			return nil
		}
	}
	return err
}

// Mend is for a reader that has met damage in some ranges. Where the archive has a good
// copy it takes the damaged one off the disks, so that the next plan stages those bytes.
// What it cannot mend stays, for the reader to fail on again.
func (m *Manager) Mend(ctx context.Context, h *bitfile.Handle, ranges []volume.Range) {
	ranges, _ = first(ranges, volume.MaxPlanBytes)
	var r Report
	lost, err := m.healDisk(ctx, h.ID(), merged(ranges, 1), &r)
	if r.Damaged == 0 {
		return
	}
	outcome := "which the archive has made good"
	if lost || err != nil {
		outcome = "which no archive copy could make good"
	}
	m.report(ctx, diskDamage, fmt.Errorf("a read of %s met damage on disk, %s (look for more with collio hsm scrub)", m.PathOf(h.ID()), outcome))
}

// diskDamage is the subject of an alarm that lasts until a scrub has read everything.
const diskDamage = "disk damage"

func (m *Manager) healDisk(ctx context.Context, id uint64, ranges []volume.Range, r *Report) (lost bool, err error) {
	var damaged []bitfile.Extent
	var purged int64
	err = m.withFile(ctx, id, func(h *bitfile.Handle) (err error) {
		var checked int64
		if damaged, checked, err = h.Damaged(ctx, ranges); err != nil || len(damaged) == 0 {
			r.Checked += checked
			return err
		}
		r.Checked, r.Damaged = r.Checked+checked, r.Damaged+1
		n := len(damaged)
		damaged = slices.DeleteFunc(damaged, func(e bitfile.Extent) bool { return e.Archive.Segment == 0 })
		purged, err = m.purgeExtents(ctx, h, damaged)
		lost = len(damaged) < n || errors.Is(err, archive.ErrDamaged)
		return err
	})
	if purged == 0 {
		return lost, err
	}
	if !lost && err == nil {
		r.Healed++
	}
	// Otherwise the next read stages it, since that may have to wait for the vault.
	var e entry
	if m.DB.View(func(tx *meta.Tx) (err error) { e, err = loadEntry(tx, id); return err }) == nil && e.Pinned {
		_, stageErr := m.stage(ctx, []uint64{id}, rangesOf(damaged), nil)
		err = cmp.Or(err, stageErr)
	}
	return lost, err
}

func (m *Manager) healArchive(ctx context.Context, id uint64, r *Report) (lost bool, err error) {
	var hurt []parcel
	var bad int64
	load := func(tx *meta.Tx) error {
		parcels, err := loadParcels(tx, id)
		bad = 0
		hurt = slices.DeleteFunc(slices.Collect(maps.Values(parcels)), func(p parcel) bool {
			before := bad
			for _, c := range p.Replicas {
				if c.Bad {
					bad++
				}
			}
			return bad == before
		})
		return err
	}
	if err := m.DB.View(load); err != nil {
		return false, err
	}
	found := bad
	copied, err := m.recopyAll(ctx, hurt, nil)
	if errors.Is(err, archive.ErrDamaged) { // no other archive copy has it, but the disks may
		var n int64
		if n, err = m.Migrate(ctx, id); errors.Is(err, ErrDiskOnly) {
			err = nil
		}
		copied.Copied += n
	}
	err = cmp.Or(err, m.DB.View(load))
	r.Damaged, r.Healed, r.Copied = r.Damaged+found, r.Healed+max(0, found-bad), r.Copied+copied.Copied
	if errors.Is(err, errInVault) {
		err = nil
	}
	return err == nil && slices.ContainsFunc(hurt, parcel.spoilt), err
}
