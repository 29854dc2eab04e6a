package hierarchy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

// surveyPage is how many files are looked at in one transaction.
const surveyPage = 1024

// file is a bitfile as a survey sees it.
type file struct {
	id uint64
	bitfile.Descriptor
	Pinned bool
	entry  entry
	used   time.Time // last read or written
}

// survey visits every file. One whose metadata is damaged is left to fsck.
func (m *Manager) survey(ctx context.Context, visit func(*meta.Tx, file) error) error {
	m.mu.Lock()
	read := maps.Clone(m.read)
	m.mu.Unlock()
	for from, more := uint64(0), true; more; {
		more = false
		err := m.DB.View(func(tx *meta.Tx) error {
			n := 0
			for id := range bitfile.IDs(tx, from) {
				if from, more, n = id, n == surveyPage, n+1; more {
					break
				}
				d, err := m.Files.StatIn(tx, id)
				e, entryErr := loadEntry(tx, id)
				if err != nil || entryErr != nil {
					continue
				}
				used := slices.MaxFunc([]time.Time{d.Modified, e.Read, read[id]}, time.Time.Compare)
				if err := visit(tx, file{id, d, e.Pinned, e, used}); err != nil && !errors.Is(err, meta.ErrDamaged) {
					return err
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// saveReads moves the times of reads from memory to the catalogue.
func (m *Manager) saveReads() error {
	m.mu.Lock()
	read := maps.Clone(m.read)
	m.mu.Unlock()
	if len(read) == 0 {
		return nil
	}
	err := m.DB.Update(func(tx *meta.Tx) error {
		for _, id := range slices.Sorted(maps.Keys(read)) {
			if _, err := bitfile.Describe(tx, id); err != nil {
				continue // deleted since
			}
			if err := changeEntry(tx, id, func(e *entry) { e.Read = read[id] }); err != nil && !errors.Is(err, meta.ErrDamaged) {
				return err
			}
		}
		return nil
	})
	if err == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		maps.DeleteFunc(m.read, func(id uint64, at time.Time) bool { return read[id].Equal(at) })
	}
	return err
}

func (m *Manager) passInBackground(ctx context.Context) {
	// A survey of many files is slow, and is kept to a tenth of the time.
	for sleep(ctx, max(m.Config.Interval, 10*time.Duration(m.counters.surveyTime.Load()))) == nil {
		_ = m.Pass(ctx) // its errors have become alarms
	}
}

// chores is what a survey has found to do.
type chores struct {
	migrate, purge []uint64
	recopy         []parcel // with the level and the vault that each should have
}

// Pass does once what the policies ask for: migration, moves down the hierarchies,
// healing, purging, repacking and vaulting. Each error is also an alarm.
func (m *Manager) Pass(ctx context.Context) error {
	c, err := m.findChores(ctx)
	if m.report(ctx, "survey", err); err != nil {
		return err
	}
	var all []error
	done := func(subject string, err error) {
		m.report(ctx, subject, err)
		all = append(all, err)
	}
	done("migration", m.eachFile(ctx, c.migrate, m.Migrate))
	_, err = m.recopyAll(ctx, c.recopy, nil)
	done("copying", err)
	done("purging", errors.Join(m.eachFile(ctx, c.purge, m.Purge), m.drain(ctx)))
	done("repacking", m.tendLibrary(ctx))
	return errors.Join(all...)
}

func (m *Manager) eachFile(ctx context.Context, ids []uint64, do func(context.Context, uint64) (int64, error)) (first error) {
	failures := 0 // in a row
	for _, id := range ids {
		_, err := do(ctx, id)
		if err == nil || errors.Is(err, ErrGone) || errors.Is(err, ErrPinned) {
			failures = 0
			continue
		}
		if first == nil {
			first = fmt.Errorf("%s: %w", m.PathOf(id), err)
		}
		if failures++; failures == maxFailures || ctx.Err() != nil {
			break
		}
	}
	return first
}

func (m *Manager) findChores(ctx context.Context) (c chores, err error) {
	if err := m.saveReads(); err != nil {
		return c, err
	}
	now := time.Now()
	var waiting, waitingBytes, spoilt int64
	err = m.survey(ctx, func(tx *meta.Tx, f file) error {
		h := m.Config.Hierarchy(f.Class)
		parcels, err := loadParcels(tx, f.id)
		if err != nil {
			return err
		}
		level, unsafe := 0, false
		for level+1 < len(h.Levels) && now.Sub(f.used) >= h.Levels[level+1].After {
			level++
		}
		for _, was := range parcels {
			p := was
			p.Level = max(p.Level, level)
			p.Vault = p.Vault && now.Sub(f.used) >= m.Config.Library.VaultAfter
			if !slices.ContainsFunc(p.Replicas, m.good) {
				unsafe = true
			} else if _, surplus, empty := m.match(f.Class, p, nil); len(surplus)+len(empty) > 0 && m.reach(m.ranked(p)[0]) < tape.InVault {
				c.recopy = append(c.recopy, p)
			}
		}
		if f.entry.Spoilt {
			spoilt++
		}
		if len(h.Levels) == 0 {
			return nil
		}
		if f.entry.Head == 0 || f.entry.Version != f.Version {
			waiting, waitingBytes = waiting+1, waitingBytes+f.OnDisk
			if unsafe || now.Sub(f.Modified) >= h.Levels[0].After {
				c.migrate = append(c.migrate, f.id)
			}
		} else if v, err := identify(tx, f.id, f.Descriptor); unsafe || err == nil && len(v.Names) > 0 && identity(v) != f.entry.Identity {
			c.migrate = append(c.migrate, f.id)
		}
		if h.PurgeAfter > 0 && f.OnDisk > 0 && !f.Pinned && now.Sub(f.used) >= h.PurgeAfter {
			c.purge = append(c.purge, f.id)
		}
		return nil
	})
	m.counters.surveyTime.Store(int64(time.Since(now)))
	m.counters.waiting.Store(waiting)
	m.counters.waitingBytes.Store(waitingBytes)
	var damage error
	if spoilt > 0 {
		damage = fmt.Errorf("files that have bytes with no good archive copy: %d (collio hsm scrub names those that are lost)", spoilt)
	}
	m.report(ctx, "archive copies", damage)
	return c, err
}
