package config

import "time"

// Backup says how the metadata is kept a second time.
type Backup struct {
	// Dir holds the backups and the log. A relative one is in the service's
	// directory, and an empty one means that none are kept.
	Dir string
	// Interval is the time between backups. Zero means none by the clock.
	Interval time.Duration
	Keep     int // backups
}

func defaultBackup() Backup { return Backup{Dir: "backup", Interval: day, Keep: 3} }

func (b *Backup) read(t *table) {
	if t.text("dir", &b.Dir) && b.Dir == "" {
		t.fail("dir", "is empty (name a directory, or write enabled = false)")
	}
	if enabled, given := take[bool](t, "enabled", "true or false"); given && !enabled {
		b.Dir = ""
	}
	t.count("keep", 1, 1000, &b.Keep)
	if t.age("interval", &b.Interval); b.Interval > 0 && b.Interval < 10*time.Millisecond {
		t.fail("interval", `must be at least "10ms", or "0s" for none`)
	}
}
