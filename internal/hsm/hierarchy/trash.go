package hierarchy

import (
	"context"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/meta"
)

// intend gives a slot its key, and puts that in the trash before the object exists.
func (m *Manager) intend(s *slot) (intent []byte, err error) {
	s.Key = archive.NewID()
	m.mu.Lock()
	m.storing[s.Key] = true
	m.mu.Unlock()
	err = m.DB.Batch(func(tx *meta.Tx) (err error) {
		intent, err = discard(tx, replica{Tier: s.tier, Location: archive.Location{Target: s.Target}})
		return err
	})
	return intent, err
}

func (m *Manager) emptyTrashInBackground(ctx context.Context) {
	for pause := time.Second; sleep(ctx, pause) == nil; {
		if pause = time.Second; !m.emptyTrash(ctx) {
			pause = time.Minute
		}
	}
}

// emptyTrash drops the replicas that the catalogue has let go of, or raises an alarm.
func (m *Manager) emptyTrash(ctx context.Context) (emptied bool) {
	if m.emptying.enter(ctx) != nil {
		return false
	}
	defer m.emptying.leave()
	m.markLibrary()
	err := m.dropTrash(ctx)
	m.report(ctx, "deletion", err)
	return err == nil
}

func (m *Manager) dropTrash(ctx context.Context) error {
	failed := map[string]error{} // by tier
	for from, more := uint64(0), true; more; {
		var numbers []uint64
		var replicas []replica
		more = false
		err := m.DB.View(func(tx *meta.Tx) error {
			for key, value := range tx.Scan(trashBucket, nil, meta.Key(from)) {
				if more = len(numbers) == 256; more {
					break
				}
				var r replica
				if from = meta.Uint64(key) + 1; decode(value, &r) == nil {
					numbers, replicas = append(numbers, from-1), append(replicas, r)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		var dropped []int
		for i, r := range replicas {
			if failed[r.Tier] != nil || !m.abandoned(numbers[i], r) {
				continue
			}
			tier, err := m.tier(r.Tier)
			if err == nil {
				err = tier.Drop(ctx, r.Location)
			}
			if err != nil {
				failed[r.Tier] = tierError(r.Tier, err)
			} else {
				dropped = append(dropped, i)
			}
		}
		if len(dropped) == 0 {
			continue
		}
		err = m.DB.Batch(func(tx *meta.Tx) error {
			for _, i := range dropped {
				if err := tx.Delete(trashBucket, meta.Key(numbers[i])); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		m.mu.Lock()
		for _, i := range dropped {
			if r := replicas[i]; r.Tape == nil {
				m.objects[r.Tier] -= r.Head + r.Length
			}
		}
		m.mu.Unlock()
	}
	for _, err := range failed {
		return err
	}
	return nil
}

// abandoned reports whether a replica that was seen in the trash may be dropped. It
// may not if its store is still going on, or has ended well since.
func (m *Manager) abandoned(number uint64, r replica) (yes bool) {
	m.mu.Lock()
	storing := m.storing[r.Key]
	m.mu.Unlock()
	return !storing && m.DB.View(func(tx *meta.Tx) error {
		yes = tx.Get(trashBucket, meta.Key(number)) != nil
		return nil
	}) == nil && yes
}
