package hierarchy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/tape"
)

type counters struct {
	migrated, purged, staged, recopied atomic.Int64
	waiting, waitingBytes, surveyTime  atomic.Int64
}

// Status is a snapshot of the hierarchy.
type Status struct {
	Tiers   []TierStatus // the disks first
	Library tape.Status
	Jobs    []Job // oldest first
	Alarms  []Alarm
	// These count bytes from the start.
	Migrated, Purged, Staged, Recopied int64
	// The files that had changes to migrate at the last pass, and their bytes on disk.
	Unmigrated, UnmigratedBytes int64
}

// TierStatus describes a tier. A Capacity of zero means no limit.
type TierStatus struct {
	Name, Kind           string
	Capacity, Used, Live int64
}

// Job is work that is running, or waiting to.
type Job struct {
	Kind, Subject string
	Since         time.Time
	files         []uint64
}

// Alarm is something for an operator to see to.
type Alarm struct {
	Subject, Text string
	Since         time.Time // zero if unknown
}

// begin lists a job on some files until end is called.
func (m *Manager) begin(kind string, files ...uint64) (end func()) {
	return m.list(&Job{Kind: kind, files: files})
}

func (m *Manager) beginJob(kind, subject string) (end func()) {
	return m.list(&Job{Kind: kind, Subject: subject})
}

func (m *Manager) list(j *Job) (end func()) {
	j.Since = time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.jobs[j] = true
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.jobs, j)
	}
}

// report raises an alarm for work that has failed, and ends it when that work succeeds.
func (m *Manager) report(ctx context.Context, subject string, err error) {
	if ctx.Err() != nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		delete(m.alarms, subject)
		return
	}
	a, raised := m.alarms[subject]
	if !raised {
		a = Alarm{Subject: subject, Since: time.Now()}
	}
	if a.Text != err.Error() {
		m.Log.Error("alarm", "subject", subject, "error", err)
	}
	a.Text = err.Error()
	m.alarms[subject] = a
}

// Status describes the hierarchy.
func (m *Manager) Status(ctx context.Context) (Status, error) {
	u, err := m.usage(ctx)
	c := &m.counters
	s := Status{
		Tiers:   []TierStatus{{"disk", "disk", u.capacity, u.used, u.used}},
		Library: m.library.Status(), Migrated: c.migrated.Load(), Purged: c.purged.Load(), Staged: c.staged.Load(), Recopied: c.recopied.Load(),
		Unmigrated: c.waiting.Load(), UnmigratedBytes: c.waitingBytes.Load(),
	}
	m.mu.Lock()
	objects := maps.Clone(m.objects)
	s.Alarms = slices.SortedFunc(maps.Values(m.alarms), func(a, b Alarm) int { return cmp.Compare(a.Subject, b.Subject) })
	for j := range m.jobs {
		s.Jobs = append(s.Jobs, *j)
	}
	m.mu.Unlock()

	slices.SortFunc(s.Jobs, func(a, b Job) int { return a.Since.Compare(b.Since) })
	for i, j := range s.Jobs {
		if len(j.files) == 1 {
			s.Jobs[i].Subject = m.PathOf(j.files[0])
		} else if len(j.files) > 1 {
			s.Jobs[i].Subject = fmt.Sprintf("%d files", len(j.files))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.byName)) {
		t := TierStatus{name, "objects", 0, objects[name], objects[name]}
		if m.isTape(name) {
			t.Kind, t.Capacity = "tape", int64(s.Library.Slots)*m.Config.Library.CartridgeSize
		}
		for _, c := range s.Library.Cartridges {
			if tier, _ := archive.ParseFamily(c.Family); tier == name && !c.Foreign {
				t.Used, t.Live = t.Used+c.Used, t.Live+c.Live
			}
		}
		s.Tiers = append(s.Tiers, t)
	}
	if high := m.Config.Disk.HighWater; !u.partial && u.used > u.percent(high) {
		s.Alarms = append(s.Alarms, Alarm{Subject: "disk", Text: fmt.Sprintf("the disk tier is over %d%% full", high)})
	}
	if m.behind.Load() {
		s.Alarms = append(s.Alarms, Alarm{Subject: "library", Text: "the metadata is older than the cartridges, which may hold newer files; none is erased until you run collio hsm repack"})
	}
	s.Alarms = append(s.Alarms, libraryAlarms(s.Library, m.Config.Library.MinFree)...)
	return s, err
}

func libraryAlarms(s tape.Status, minFree int) (alarms []Alarm) {
	for _, r := range s.Requests {
		alarms = append(alarms, Alarm{"cartridge " + r.Cartridge, "fetch it from the vault: a read is waiting", r.Since})
	}
	if s.Slots > 0 && s.FreeSlots < minFree {
		alarms = append(alarms, Alarm{Subject: "library", Text: fmt.Sprintf("%d of %d slots are free", s.FreeSlots, s.Slots)})
	}
	for i, d := range s.Drives {
		if d.OutOfService {
			alarms = append(alarms, Alarm{Subject: fmt.Sprint("drive ", i), Text: "out of service"})
		}
	}
	foreign := 0
	for _, c := range s.Cartridges {
		switch {
		case c.Fault != "":
			alarms = append(alarms, Alarm{Subject: "cartridge " + c.Name, Text: c.Fault + " (scrub, and then repack it)"})
		case c.OutOfService:
			alarms = append(alarms, Alarm{Subject: "cartridge " + c.Name, Text: "out of service"})
		case c.Foreign:
			foreign++
		}
	}
	if foreign > 0 {
		alarms = append(alarms, Alarm{Subject: "library", Text: fmt.Sprintf("%d cartridges are from another service, or from before the metadata was lost, and are left alone", foreign)})
	}
	return alarms
}
