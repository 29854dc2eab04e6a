package hierarchy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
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
	return refusal{fmt.Sprintf("tier %s: %v", tier, err), syscall.EIO}
}

// checkSpace keeps half a parcel from taking the last of a disk that the metadata may share.
func (m *Manager) checkSpace(length int64) error {
	space, err := m.Cartridges.Space()
	if err == nil && space.Free < length+length/16+min(64<<20, space.Total/16) {
		return refusal{fmt.Sprintf("the disk that holds the virtual cartridges, in %s, is full", m.Cartridges), syscall.ENOSPC}
	}
	return err
}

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
		err := m.emptyTrash(ctx)
		if pause = time.Second; err != nil {
			pause = time.Minute
		}
		m.report(ctx, "deletion", err)
	}
}

// emptyTrash drops the replicas that the catalogue has let go of.
func (m *Manager) emptyTrash(ctx context.Context) error {
	if err := m.emptying.enter(ctx); err != nil {
		return err
	}
	defer m.emptying.leave()
	m.markLibrary()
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

// errInVault stops work that must not wait for an operator.
var errInVault error = refusal{"its only copies are in the vault", syscall.EAGAIN}

// ranked returns a parcel's replicas, the easiest to read first.
func (m *Manager) ranked(p parcel) []replica {
	rank := func(r replica) tape.Reach {
		if r.Bad {
			return max(m.reach(r), tape.Suspect)*2 + 1
		}
		return m.reach(r) * 2
	}
	return slices.SortedStableFunc(slices.Values(p.Replicas), func(a, b replica) int { return cmp.Compare(rank(a), rank(b)) })
}

type countingWriter struct {
	io.Writer
	n int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.n += int64(n)
	return n, err
}

// readParcel copies a range of a parcel to w. Where one copy fails the next goes
// on, so copies that are damaged in different places still make a whole. Only if
// patient does it wait for the vault.
func (m *Manager) readParcel(ctx context.Context, p parcel, skip, length int64, w io.Writer, patient bool) error {
	out := &countingWriter{Writer: w}
	for {
		var failures []error
		before := out.n
		for _, r := range m.ranked(p) {
			if !patient && m.reach(r) == tape.InVault {
				failures = append(failures, errInVault)
				continue
			}
			tier, err := m.tier(r.Tier)
			if err == nil {
				err = tier.Read(ctx, r.Location, skip+out.n, length-out.n, out)
			}
			if err == nil {
				return nil
			}
			if errors.Is(err, archive.ErrDamaged) {
				m.Log.Error("an archive copy is damaged", "bitfile", p.file, "error", err)
				err = errors.Join(err, m.mark(p, r, true))
			}
			if failures = append(failures, tierError(r.Tier, err)); ctx.Err() != nil {
				return failures[len(failures)-1]
			}
		}
		if out.n == before {
			return joined(failures)
		}
	}
}

// joined is errors.Join on one line.
func joined(errs []error) error {
	err := errs[0]
	for _, next := range errs[1:] {
		if next.Error() != err.Error() {
			err = fmt.Errorf("%w; %w", err, next)
		}
	}
	return err
}

// mark records whether a replica is bad, unless it has been replaced meanwhile.
func (m *Manager) mark(of parcel, r replica, bad bool) error {
	return m.DB.Batch(func(tx *meta.Tx) error {
		p, _, err := loadParcel(tx, of.file, of.number)
		i := slices.IndexFunc(p.Replicas, r.is)
		if err != nil || i < 0 || p.Replicas[i].Bad == bad {
			return err
		}
		p.Replicas[i].Bad = bad
		if err := put(tx, parcelBucket, p.key(), p); err != nil {
			return err
		}
		return review(tx, p.file)
	})
}

// describe reads a parcel's description from any copy that is in the library.
func (m *Manager) describe(ctx context.Context, p parcel) (*archive.Description, error) {
	var failures []error
	for _, r := range m.ranked(p) {
		tier, err := m.tier(r.Tier)
		if err == nil && m.reach(r) == tape.InVault {
			err = errInVault
		} else if err == nil {
			var d *archive.Description
			if d, err = tier.Describe(ctx, r.Location); err == nil {
				return d, nil
			}
			if errors.Is(err, archive.ErrDamaged) {
				err = errors.Join(err, m.mark(p, r, true))
			}
			err = tierError(r.Tier, err)
		}
		failures = append(failures, err)
	}
	return nil, joined(failures)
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

// check reads all of one replica, unless it is in the vault.
func (t *Tiers) check(ctx context.Context, p parcel, r replica) error {
	tier, err := t.tier(r.Tier)
	if err != nil || t.reach(r) == tape.InVault {
		return err
	}
	d, err := tier.Describe(ctx, r.Location)
	if err == nil && (d.Parcel != p.ID || d.Length != p.Length) {
		err = fmt.Errorf("the copy is %w: it is of another parcel", archive.ErrDamaged)
	}
	if err == nil {
		err = tier.Read(ctx, r.Location, 0, p.Length, io.Discard)
	}
	if err != nil {
		return tierError(r.Tier, err)
	}
	return nil
}
