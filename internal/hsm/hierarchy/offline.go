package hierarchy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/tape"
)

func nameOf(tx *meta.Tx, id uint64) string {
	if path := names.Path(tx, id); path != "" {
		return path
	}
	return fmt.Sprintf("bitfile %d", id)
}

// CheckCatalogue returns the faults between the extent maps and the catalogue.
func CheckCatalogue(tx *meta.Tx) (faults []error) {
	for id := range bitfile.IDs(tx, 0) {
		if err := checkFile(tx, id); err != nil {
			faults = append(faults, fmt.Errorf("%q: %w", nameOf(tx, id), err))
		}
	}
	for _, bucket := range []string{entryBucket, parcelBucket} {
		for key := range tx.Scan(bucket, nil, nil) {
			id := meta.Uint64(key)
			if _, err := bitfile.Describe(tx, id); err != nil || tx.Get(entryBucket, meta.Key(id)) == nil {
				faults = append(faults, fmt.Errorf("the archive's catalogue has bitfile %d, which does not exist", id))
			}
		}
	}
	return faults
}

func checkFile(tx *meta.Tx, id uint64) (fault error) {
	e, err := loadEntry(tx, id)
	if err != nil {
		return err
	}
	parcels, err := loadParcels(tx, id)
	if err != nil {
		return err
	}
	if _, ok := parcels[e.Head]; !ok && e.Head != 0 {
		return fmt.Errorf("parcel %d, which describes it, is not in the catalogue", e.Head)
	}
	d, err := bitfile.Describe(tx, id)
	if err != nil {
		return nil //nolint:nilerr // the bitfile server's check reports it, as it does damaged extents
	}
	_ = bitfile.Durable(tx, id, 0, func(x bitfile.Extent) bool {
		place := x.Archive
		if p, ok := parcels[place.Segment]; place.Segment != 0 && (!ok || x.Length > p.Length-place.Skip) {
			fault = fmt.Errorf("the bytes at offset %d are in no parcel of the catalogue", x.Offset)
		} else if place.Segment == 0 && e.archived(d) {
			fault = fmt.Errorf("it is marked as archived, but the bytes at offset %d are not", x.Offset)
		}
		return fault == nil
	})
	return fault
}

// CheckCopies reads every copy in the catalogue that is not in the vault or out of
// service. It returns the bytes that it read, and calls fault for each copy that fails.
func (t *Tiers) CheckCopies(ctx context.Context, db *meta.DB, fault func(error)) (bytes int64, err error) {
	var all []located
	err = db.View(func(tx *meta.Tx) error {
		all, _ = allReplicas(tx) // CheckCatalogue reports what cannot be decoded
		return nil
	})
	down := make(map[string]bool)
	for _, c := range all {
		if err != nil || down[c.replica.Tier] || t.reach(c.replica) == tape.InVault {
			continue
		}
		switch failure := t.check(ctx, c.parcel, c.replica); {
		case failure == nil:
			bytes += c.Length
		case ctx.Err() != nil:
			return bytes, ctx.Err()
		case errors.Is(failure, tape.ErrUnavailable):
		case errors.Is(failure, archive.ErrDamaged):
			err = db.View(func(tx *meta.Tx) error {
				if p, _, _ := loadParcel(tx, c.file, c.number); slices.ContainsFunc(p.Replicas, c.replica.is) { // and not replaced meanwhile
					fault(fmt.Errorf("%q: %w", nameOf(tx, c.file), failure))
				}
				return nil
			})
		default:
			down[c.replica.Tier] = true
			fault(fmt.Errorf("the rest of a tier was not checked: %w", failure))
		}
	}
	return bytes, err
}

// Adopt makes a recovered file the content of a bitfile that is new and empty, in
// the metadata of a service that is not running. The bytes stay in the archive until
// they are read. Runs of which no copy was found fail to read, and never pass for zeros.
func Adopt(tx *meta.Tx, id uint64, f archive.Recovered) error {
	numbers := make(map[string]uint64)
	lengths := make(map[string]int64)
	for parcel := range f.Copies {
		lengths[parcel] = 0
	}
	for _, r := range f.Version.Runs {
		lengths[r.Parcel] = max(lengths[r.Parcel], r.Skip+r.Length)
	}
	var origins []string
	tapes := make(map[string]string) // as in Site.Tiers
	for _, name := range slices.Sorted(maps.Keys(lengths)) {
		p := parcel{file: id, ID: name, Length: lengths[name]}
		for _, c := range f.Copies[name] {
			p.Length, p.Vault = c.Location.Length, p.Vault || c.Location.Vault
			p.Replicas = append(p.Replicas, replica{Tier: c.Tier, Location: c.Location, Bad: !c.Whole})
			origins = append(origins, c.Description.Origin)
			if c.Location.Tape != nil {
				tapes[c.Tier] = ""
			}
		}
		if len(p.Replicas) == 0 { // a copy that lies on no cartridge
			nowhere := archive.Location{Length: p.Length, Tape: &tape.Address{Length: p.Length, Width: 1}}
			p.Replicas = []replica{{Tier: config.DefaultTier, Location: nowhere, Bad: true}}
		}
		if p.Length > maxParcel || p.Length < lengths[name] {
			return fmt.Errorf("the description of parcel %s is %w", name, archive.ErrDamaged)
		}
		var err error
		if p.number, err = tx.NextID(parcelSequence); err != nil {
			return err
		}
		if err := put(tx, parcelBucket, p.key(), p); err != nil {
			return err
		}
		numbers[name] = p.number
	}
	extents := make([]bitfile.Extent, len(f.Version.Runs))
	for i, r := range f.Version.Runs {
		// Parcels' numbers are far below segments', so no write can have such a stamp.
		extents[i] = bitfile.Extent{Offset: r.Offset, Length: r.Length, Stamp: numbers[r.Parcel]}
		extents[i].Archive = bitfile.Place{Segment: numbers[r.Parcel], Skip: r.Skip}
	}
	if err := bitfile.Rebuild(tx, id, f.Version.Size, f.Version.Modified, extents); err != nil {
		return err
	}
	d, err := bitfile.Describe(tx, id)
	if err != nil {
		return err
	}
	_, err = changeSite(tx, func(s *Site) {
		s.Origins = slices.Compact(slices.Sorted(slices.Values(append(origins, s.Origins...))))
		maps.Copy(tapes, s.Tiers)
		s.Tiers = tapes
	})
	e := entry{File: f.File, Head: numbers[f.Parcel], Generation: f.Generation, Version: d.Version, Identity: identity(f.Version)}
	return errors.Join(err, put(tx, entryBucket, meta.Key(id), e), review(tx, id))
}

// UsesTape reports whether any parcel has a copy on a cartridge.
func UsesTape(tx *meta.Tx) (uses bool, err error) {
	err = eachParcel(tx, func(p parcel) {
		for _, r := range p.Replicas {
			uses = uses || r.Tape != nil
		}
	})
	return uses, err
}

// Remember stores where the library and the tiers are, as a start does, so that
// rebuilt metadata can be checked before its first.
func Remember(tx *meta.Tx, c *config.Archive) error {
	_, err := changeSite(tx, func(s *Site) { *s = s.With(c) })
	return err
}
