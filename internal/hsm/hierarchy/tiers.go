package hierarchy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

var siteKey = []byte("site")

// Site is what the metadata remembers of the configuration. With it fsck needs no
// configuration file, and a tier that has left the file can still be emptied.
type Site struct {
	// Library is the directory of the cartridges. Empty means the usual one.
	Library string `json:"library,omitempty"`
	// Tiers gives the storage name of each tier, or "" for tape.
	Tiers map[string]string `json:"tiers"`
	// Origins are the earlier services whose parcels have been adopted.
	Origins []string `json:"origins,omitempty"`
	// Behind means that this metadata is older than the cartridges. Until an operator
	// has repacked, none is erased: what seems dead may be newer files.
	Behind   bool      `json:"behind,omitempty"`
	Scrubbed time.Time `json:"scrubbed,omitzero"`
}

// LoadSite returns the zero Site for a service that has never started.
func LoadSite(tx *meta.Tx) (s Site, err error) {
	err = decode(tx.Get(siteBucket, siteKey), &s)
	return s, err
}

func changeSite(tx *meta.Tx, change func(*Site)) (Site, error) {
	s, err := LoadSite(tx)
	if err != nil {
		return s, err
	}
	change(&s)
	return s, put(tx, siteBucket, siteKey, s)
}

// With returns s with the library and the tiers of a configuration.
func (s Site) With(c *config.Archive) Site {
	tiers := make(map[string]string)
	maps.Copy(tiers, s.Tiers)
	for _, t := range c.Tiers {
		tiers[t.Name] = t.At
	}
	s.Library, s.Tiers = c.Library.Dir, tiers
	return s
}

// Tiers is the library and the tiers of a service.
type Tiers struct {
	library *tape.Library
	byName  map[string]archive.Tier
}

// OpenTiers opens the tiers of a site, whose cartridges are in dir, only to read them.
func OpenTiers(ctx context.Context, site Site, dir disk.FS) (*Tiers, error) {
	return openTiers(ctx, site, &config.Default().Archive, dir, "reader", true)
}

func openTiers(ctx context.Context, site Site, c *config.Archive, dir disk.FS, origin string, readOnly bool) (*Tiers, error) {
	library, err := tape.Open(ctx, tape.Config{
		Repository: tape.Virtual{Dir: dir, DriveCount: c.Library.Drives, MountDelay: c.Library.MountDelay, SeekDelay: c.Library.SeekDelay},
		State:      dir, Origins: append([]string{origin}, site.Origins...),
		Capacity: c.Library.CartridgeSize, Slots: c.Library.Slots, ReadOnly: readOnly,
	})
	if err != nil {
		return nil, fmt.Errorf("the tape library in %s: %w", dir, err)
	}
	t := &Tiers{library: library, byName: map[string]archive.Tier{}}
	for name, at := range site.Tiers {
		width := 1
		if i := slices.IndexFunc(c.Tiers, func(t config.Tier) bool { return t.Name == name }); i >= 0 {
			width = c.Tiers[i].StripeCount
		}
		if t.byName[name] = (archive.Objects{Name: name, At: at}); at == "" {
			t.byName[name] = archive.Tape{Name: name, Library: library, Width: width}
		}
	}
	return t, nil
}

func (t *Tiers) tier(name string) (archive.Tier, error) {
	if tier := t.byName[name]; tier != nil {
		return tier, nil
	}
	return nil, fmt.Errorf("there is no tier %q (add it to the configuration): %w", name, syscall.EIO)
}

func (t *Tiers) isTape(name string) bool {
	_, ok := t.byName[name].(archive.Tape)
	return ok
}

func (t *Tiers) reach(r replica) tape.Reach {
	if r.Tape == nil {
		return tape.InLibrary
	}
	return t.library.Reach(*r.Tape)
}

// good reports whether nothing is known against a replica.
func (t *Tiers) good(r replica) bool { return !r.Bad && t.reach(r) != tape.OutOfReach }

// Scan reads the descriptions on every cartridge and in every tier of objects, for
// [archive.Recover]. Each fault stands for something that could not be read.
func (t *Tiers) Scan(ctx context.Context) (found []archive.Found, faults []error) {
	tiers := []archive.Tier{archive.Tape{Name: config.DefaultTier, Library: t.library}}
	for _, name := range slices.Sorted(maps.Keys(t.byName)) {
		if !t.isTape(name) {
			tiers = append(tiers, t.byName[name])
		}
	}
	for _, tier := range tiers {
		for f, err := range tier.Scan(ctx) {
			if err != nil {
				faults = append(faults, err)
			} else {
				found = append(found, f)
			}
		}
	}
	return found, faults
}

// IsLibrary reports whether a directory has cartridges.
func IsLibrary(dir disk.FS) bool {
	cartridges, _ := tape.Virtual{Dir: dir}.Inventory() // one that cannot be read has none
	return len(cartridges) > 0
}
