package hierarchy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

// slot is where one copy of a parcel belongs.
type slot struct {
	tier string
	archive.Target
}

// slots returns where the copies of a parcel of a class belong.
func (m *Manager) slots(class string, p parcel) (slots []slot) {
	if levels := m.Config.Hierarchy(class).Levels; len(levels) > 0 {
		for i, tier := range levels[min(p.Level, len(levels)-1)].Tiers {
			slots = append(slots, slot{tier, archive.Target{Copy: i, Vault: p.Vault && m.isTape(tier)}})
		}
		return slots
	}
	for _, r := range p.Replicas { // the class has lost its levels since
		slots = append(slots, slot{r.Tier, archive.Target{Copy: r.Copy, Vault: p.Vault && r.Tape != nil}})
	}
	return slots
}

// match divides a parcel's replicas into those that fill a slot and the surplus,
// and returns the slots left empty. No replica that unwanted accepts fills one.
func (m *Manager) match(class string, p parcel, unwanted func(replica) bool) (kept, surplus []replica, empty []slot) {
	surplus = slices.Clone(p.Replicas)
	for _, s := range m.slots(class, p) {
		i := slices.IndexFunc(surplus, func(r replica) bool {
			return r.Tier == s.tier && (r.Tape == nil || r.Copy == s.Copy && r.Vault == s.Vault) && m.good(r) && (unwanted == nil || !unwanted(r))
		})
		if i < 0 {
			empty = append(empty, s)
		} else {
			kept = append(kept, surplus[i])
			surplus = slices.Delete(surplus, i, i+1)
		}
	}
	return kept, surplus, empty
}

// store writes a parcel to the slots, and then calls commit, which must call
// adopt in the transaction that puts the replicas in the catalogue. If any of that
// fails or is cut short, they are dropped.
func (m *Manager) store(ctx context.Context, slots []slot, d *archive.Description, data []byte, commit func(stored []replica, adopt func(*meta.Tx) error) error) (err error) {
	var stored []replica
	var intents [][]byte
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		for _, s := range slots {
			delete(m.storing, s.Key)
		}
		for _, r := range stored {
			if r.Tape != nil && err != nil {
				m.library.Drop(*r.Tape)
			} else if r.Tape == nil && err == nil {
				m.objects[r.Tier] += r.Head + r.Length
			}
		}
	}()
	for i := range slots {
		s := &slots[i]
		tier, err := m.tier(s.tier)
		if err != nil {
			return err
		}
		if m.isTape(s.tier) {
			err = m.checkSpace(d.Length)
		} else {
			var intent []byte
			intent, err = m.intend(s)
			intents = append(intents, intent)
		}
		if err != nil {
			return err
		}
		at, err := tier.Store(ctx, s.Target, d, bytes.NewReader(data))
		if err != nil {
			return tierError(s.tier, err)
		}
		stored = append(stored, replica{Tier: s.tier, Location: at})
	}
	return commit(stored, func(tx *meta.Tx) error {
		for _, key := range intents {
			if err := tx.Delete(trashBucket, key); err != nil {
				return err
			}
		}
		return nil
	})
}

// tierError keeps a tier's ENOENT or EACCES from passing for the user's own.
func tierError(tier string, err error) error {
	for _, kept := range []error{syscall.EIO, syscall.ENOSPC, context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, kept) {
			return fmt.Errorf("tier %s: %w", tier, err)
		}
	}
	return errno.Errorf(syscall.EIO, "tier %s: %v", tier, err)
}

// checkSpace keeps half a parcel from taking the last of a disk that the metadata may share.
func (m *Manager) checkSpace(length int64) error {
	space, err := m.Cartridges.Space()
	if err == nil && space.Free < length+length/16+min(64<<20, space.Total/16) {
		return errno.Errorf(syscall.ENOSPC, "the disk that holds the virtual cartridges, in %s, is full", m.Cartridges)
	}
	return err
}

// recopy gives a parcel the copies that it should have once aim has changed its
// level or its vault, and none that unwanted accepts. It returns how many it wrote.
func (m *Manager) recopy(ctx context.Context, file, number uint64, aim func(*parcel), unwanted func(replica) bool) (written int, err error) {
	err = m.withFile(ctx, file, func(h *bitfile.Handle) error {
		var p parcel
		var found bool
		err := m.DB.View(func(tx *meta.Tx) (err error) {
			p, found, err = loadParcel(tx, file, number)
			return err
		})
		if !found {
			return err
		}
		was := p
		if aim != nil {
			aim(&p)
		}
		kept, surplus, empty := m.match(h.Stat().Class, p, unwanted)
		if len(empty)+len(surplus) == 0 && p.Level == was.Level && p.Vault == was.Vault {
			return nil
		}
		var d *archive.Description
		var data bytes.Buffer
		if len(empty) > 0 {
			if d, err = m.describe(ctx, p); err != nil {
				return err
			}
			data.Grow(int(p.Length))
			if err := m.readParcel(ctx, p, 0, p.Length, &data, false); err != nil {
				return err
			}
		} else if len(surplus) > 0 && !slices.ContainsFunc(kept, func(r replica) bool { return m.check(ctx, p, r) == nil }) {
			return fmt.Errorf("the copies that were to stay cannot be read: %w", syscall.EIO)
		}
		for i := range empty {
			empty[i].Spare = unwanted != nil
		}
		return m.store(ctx, empty, d, data.Bytes(), func(stored []replica, adopt func(*meta.Tx) error) error {
			// What is dropped next may be the only other copy.
			for _, r := range stored {
				if !m.Config.Disk.Verify {
					break
				} else if err := m.check(ctx, p, r); err != nil {
					return err
				}
			}
			written = len(stored)
			m.counters.recopied.Add(int64(written) * p.Length)
			return m.DB.Batch(func(tx *meta.Tx) error { return replace(tx, p, stored, surplus, adopt) })
		})
	})
	if errors.Is(err, ErrGone) {
		return 0, nil
	} else if err != nil {
		return 0, fmt.Errorf("%s: %w", m.PathOf(file), err)
	}
	return written, nil
}

// replace keeps the marks that reads have left on the other replicas since aimed was loaded.
func replace(tx *meta.Tx, aimed parcel, stored, surplus []replica, adopt func(*meta.Tx) error) error {
	p, _, err := loadParcel(tx, aimed.file, aimed.number)
	if err != nil {
		return err
	}
	for _, r := range surplus {
		p.Replicas = slices.DeleteFunc(p.Replicas, r.is)
		if _, err := discard(tx, r); err != nil {
			return err
		}
	}
	p.Level, p.Vault, p.Replicas = aimed.Level, aimed.Vault, append(p.Replicas, stored...)
	slices.SortStableFunc(p.Replicas, func(a, b replica) int { return a.Copy - b.Copy })
	if err := errors.Join(put(tx, parcelBucket, p.key(), p), adopt(tx)); err != nil {
		return err
	}
	if e, err := loadEntry(tx, p.file); err != nil || !e.Spoilt {
		return err
	}
	return review(tx, p.file)
}
