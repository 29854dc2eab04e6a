package config

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Names that exist with no configuration.
const (
	DefaultTier      = "tape"
	DefaultHierarchy = "default"
)

const (
	day       = 24 * time.Hour
	century   = 36500 * day
	maxDrives = 64
	maxWidth  = 16
)

// Archive describes what lies below the disks, and when data moves.
type Archive struct {
	Disk        Disk
	Library     Library
	Tiers       []Tier      // DefaultTier is among them
	Hierarchies []Hierarchy // so is DefaultHierarchy
	// Interval is the time between passes of migration, purging and upkeep. Zero means none.
	Interval time.Duration
	// ScrubEvery is the time between scrubs. Zero means none.
	ScrubEvery time.Duration
}

// Disk describes the disk tier.
type Disk struct {
	// Capacity bounds the file data on all movers together. Zero leaves it to their disks.
	Capacity int64
	// Purging starts above HighWater and stops at LowWater, in percent of the capacity.
	HighWater, LowWater int
	// Verify has an archive copy read back before the disk's copy is purged.
	Verify bool
}

// Library describes the virtual tape library.
type Library struct {
	Dir           string // empty means "tape" in the service's directory
	Drives        int
	CartridgeSize int64
	// Slots bounds the cartridges outside the vault. Zero sets no bound, and then
	// nothing goes to the vault unasked.
	Slots, MinFree        int
	VaultAfter            time.Duration // how long a file must lie unused to go to the vault
	MountDelay, SeekDelay time.Duration
}

// Tier is a place for archive copies.
type Tier struct {
	Name string
	// At is the storage name of a directory for objects. Empty means tape.
	At          string
	StripeCount int // cartridges
}

// Hierarchy says how the files of some classes move. With no levels they stay on disk.
type Hierarchy struct {
	Name    string
	Classes []string
	Levels  []Level
	// StageRange makes a read stage only what it asks for, and not the whole file.
	StageRange bool
	// PurgeAfter is how long a file may lie unused on disks that are not full. Zero means for ever.
	PurgeAfter time.Duration
}

// Level is a step down a hierarchy.
type Level struct {
	// Tiers has a name for each copy: one or two. A name may come twice.
	Tiers []string
	// After is the time since a file's last change for the first level, and since
	// its last use for the others.
	After time.Duration
}

func defaultArchive() Archive {
	return Archive{
		Disk:        Disk{HighWater: 90, LowWater: 75, Verify: true},
		Library:     Library{Drives: 4, CartridgeSize: 4096 * mib, MinFree: 2, VaultAfter: 30 * day},
		Tiers:       []Tier{{Name: DefaultTier, StripeCount: 1}},
		Hierarchies: []Hierarchy{{Name: DefaultHierarchy, Levels: []Level{{Tiers: []string{DefaultTier}, After: time.Hour}}}},
		Interval:    time.Minute,
		ScrubEvery:  30 * day,
	}
}

// Hierarchy returns the hierarchy of a class.
func (a *Archive) Hierarchy(class string) (h Hierarchy) {
	for _, each := range a.Hierarchies {
		if slices.Contains(each.Classes, class) {
			return each
		} else if each.Name == DefaultHierarchy {
			h = each
		}
	}
	return h
}

// TiersInUse returns the tiers that some hierarchy names.
func (a *Archive) TiersInUse() []Tier {
	var names []string
	for _, h := range a.Hierarchies {
		for _, l := range h.Levels {
			names = append(names, l.Tiers...)
		}
	}
	return slices.DeleteFunc(slices.Clone(a.Tiers), func(t Tier) bool { return !slices.Contains(names, t.Name) })
}

func (c *Config) readArchive(top *table) {
	a := &c.Archive
	t := top.table("archive")
	t.age("interval", &a.Interval)
	t.age("scrub_every", &a.ScrubEvery)
	if a.Interval > 0 && a.Interval < 10*time.Millisecond {
		t.fail("interval", `must be at least "10ms", or "0s" for no passes`)
	}
	a.Disk.read(top.table("disk"))
	a.Library.read(top.table("library"))
	top.table("tier").sections("tier", "[tier.cloud]", a.readTier)
	top.table("hierarchy").sections("hierarchy", "[hierarchy.safe]", c.readHierarchy)
}

func (d *Disk) read(t *table) {
	t.size("capacity", mib, math.MaxInt64/128, &d.Capacity)
	t.count("high_water", 1, 100, &d.HighWater)
	if low := t.count("low_water", 0, 99, &d.LowWater); d.LowWater >= d.HighWater {
		if d.LowWater = d.HighWater * 5 / 6; low {
			t.fail("low_water", "must be less than high_water, which is %d percent", d.HighWater)
		}
	}
	if verify, ok := take[bool](t, "verify", "true or false, without quotes"); ok {
		d.Verify = verify
	}
}

func (l *Library) read(t *table) {
	t.text("dir", &l.Dir)
	t.count("drives", 1, maxDrives, &l.Drives)
	t.size("cartridge_size", 4<<10, 1<<50, &l.CartridgeSize)
	t.count("slots", 0, 1<<20, &l.Slots)
	t.count("min_free", 0, 1<<20, &l.MinFree)
	if l.Slots > 0 && l.MinFree >= l.Slots {
		t.fail("slots", "must be more than min_free, which is %d", l.MinFree)
	}
	t.age("vault_after", &l.VaultAfter)
	t.duration("mount_delay", 0, time.Hour, &l.MountDelay)
	t.duration("seek_delay", 0, time.Hour, &l.SeekDelay)
}

func (a *Archive) readTier(name string, t *table) {
	tier := Tier{Name: name, StripeCount: 1}
	if t.text("at", &tier.At) && !strings.Contains(tier.At, "://") && !strings.HasPrefix(tier.At, "/") {
		t.fail("at", `is %.80q, and must be a full name, such as "s3://bucket/prefix" or "/mnt/archive"`, tier.At)
	} else if strings.HasPrefix(tier.At, "hsm://") {
		t.fail("at", "cannot be an hsm:// name")
	}
	if t.count("stripe_count", 1, maxWidth, &tier.StripeCount) && tier.At != "" {
		t.fail("stripe_count", "is for tape, and this tier has an at")
	} else if tier.StripeCount > a.Library.Drives {
		t.fail("stripe_count", "is %d, and the library has %d drives (raise drives under [library])", tier.StripeCount, a.Library.Drives)
	}
	a.Tiers = append(slices.DeleteFunc(a.Tiers, func(old Tier) bool { return old.Name == name }), tier)
}

func (c *Config) readHierarchy(name string, t *table) {
	a, h := &c.Archive, Hierarchy{Name: name}
	t.names("classes", &h.Classes)
	for _, class := range h.Classes {
		if _, ok := c.Class(class); !ok {
			t.fail("classes", "has %.64q, which is not a class (%s)", class, suggest(class, c.names()))
		} else if other := a.Hierarchy(class); slices.Contains(other.Classes, class) {
			t.fail("classes", "has %s, and so does hierarchy %s", class, other.Name)
		}
	}
	var stage string
	given := t.text("stage", &stage)
	if stage = strings.ToLower(strings.TrimSpace(stage)); given && stage != "whole" && stage != "range" {
		t.fail("stage", `is %.40q, and must be "whole" or "range"`, stage)
	}
	h.StageRange = stage == "range"
	t.age("purge_after", &h.PurgeAfter)
	diskOnly, _ := take[bool](t, "disk_only", "true or false, without quotes")
	for n := 1; ; n++ {
		key := fmt.Sprint("level", n)
		if _, ok := t.values[key]; !ok {
			t.known = append(t.known, key)
			break
		}
		h.Levels = append(h.Levels, a.readLevel(t.table(key), h.Levels))
	}
	switch {
	case diskOnly && len(h.Levels) > 0:
		t.fail("disk_only", "is true, and the hierarchy has levels")
	case !diskOnly && len(h.Levels) == 0:
		h.Levels = defaultArchive().Hierarchies[0].Levels
	}
	if len(h.Classes) == 0 && name != DefaultHierarchy {
		t.failHere(`serves no class (add classes = ["%s"], or name it %s)`, c.DefaultClass, DefaultHierarchy)
	}
	a.Hierarchies = append(slices.DeleteFunc(a.Hierarchies, func(old Hierarchy) bool { return old.Name == name }), h)
}

func (a *Archive) readLevel(t *table, above []Level) Level {
	l := Level{Tiers: []string{DefaultTier}, After: time.Hour}
	var known []string
	for _, tier := range a.Tiers {
		known = append(known, tier.Name)
	}
	if t.names("tiers", &l.Tiers) && (len(l.Tiers) < 1 || len(l.Tiers) > 2) {
		t.fail("tiers", `must name a tier for each of one or two copies, as ["tape", "tape"]`)
	}
	for _, name := range l.Tiers {
		if !slices.Contains(known, name) {
			t.fail("tiers", "has %.64q, which is not a tier (%s)", name, suggest(name, known))
		}
	}
	if set := t.age("after", &l.After); len(above) > 0 && (!set || l.After <= above[len(above)-1].After) {
		t.failHere("needs an after that is longer than the %v of the level above", above[len(above)-1].After)
	}
	return l
}

// sections reads each table inside t.
func (t *table) sections(kind, example string, read func(name string, t *table)) {
	if len(t.values) > maxClasses {
		t.failHere("has %d sections, and the limit is %d", len(t.values), maxClasses)
		return
	}
	for _, name := range t.keys() {
		if !className.MatchString(name) {
			t.fail(name, "is not a name for a %s (use up to 64 letters, digits, - and _)", kind)
		}
		if _, ok := t.values[name].(map[string]any); !ok {
			t.fail(name, "is outside any %s (begin each with a line such as %s)", kind, example)
		}
		read(name, t.table(name))
	}
}

// failHere is fail for the table itself.
func (t *table) failHere(format string, args ...any) {
	last := len(t.path) - 1
	(&table{doc: t.doc, path: t.path[:last]}).fail(t.path[last], format, args...)
}

func (t *table) names(key string, to *[]string) bool {
	const want = `a list of names in quotes, as ["a", "b"]`
	if name, alone := t.values[key].(string); alone {
		t.values[key] = []any{name}
	}
	list, ok := take[[]any](t, key, want)
	if !ok {
		return false
	}
	names := make([]string, len(list))
	for i, v := range list {
		if names[i], ok = v.(string); !ok {
			t.fail(key, "must be %s", want)
			return false
		}
	}
	*to = names
	return true
}

// age is duration for long times, which may be in days, as "30d".
func (t *table) age(key string, to *time.Duration) bool {
	if s, ok := t.values[key].(string); ok {
		number, days := strings.CutSuffix(strings.ToLower(strings.TrimSpace(s)), "d")
		if hours, err := time.ParseDuration(strings.TrimSpace(number) + "h"); days && err == nil && hours.Abs() <= century/24 {
			t.values[key] = (24 * hours).String()
		}
	}
	return t.duration(key, 0, century, to)
}
