package hierarchy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

// Report says what a repack, a vaulting or a scrub has done.
type Report struct {
	// Cartridges were erased by a repack, or sent to the vault.
	Cartridges      []string
	Copied, Checked int64 // bytes
	Damaged, Healed int64 // copies
	// Lost names the files with bytes that no copy has.
	Lost []string
}

// recopyAll calls recopy for parcels that carry their new level and vault, in the
// order of the copies that will be read.
func (m *Manager) recopyAll(ctx context.Context, parcels []parcel, unwanted func(replica) bool) (r Report, first error) {
	source := make(map[uint64]replica)
	for _, p := range parcels {
		source[p.number] = m.ranked(p)[0]
	}
	slices.SortFunc(parcels, func(a, b parcel) int {
		x, y := source[a.number], source[b.number]
		return cmp.Or(cmp.Compare(x.Tier, y.Tier), archive.Compare(x.Location, y.Location))
	})
	failures := 0 // in a row, and not the fault of one parcel
	for _, p := range parcels {
		n, err := m.recopy(ctx, p.file, p.number, func(now *parcel) { now.Level, now.Vault = max(now.Level, p.Level), p.Vault }, unwanted)
		r.Copied, r.Healed, first = r.Copied+int64(n)*p.Length, r.Healed+int64(n), cmp.Or(first, err)
		if failures++; err == nil || errors.Is(err, archive.ErrDamaged) {
			failures = 0
		}
		if failures == maxFailures || ctx.Err() != nil {
			break
		}
	}
	return r, first
}

// sparse reports whether a cartridge is under half live.
func sparse(c tape.CartridgeStatus) bool { return 2*c.Live < c.Used }

// ours reports whether upkeep may read and erase a cartridge.
func ours(c tape.CartridgeStatus) bool {
	return !c.Foreign && !c.OutOfService && (!c.Vault || c.Live == 0)
}

// Repack copies what is live off the named cartridges and erases them. With no
// names it takes those that are under half live or damaged, or with all every one
// in the library. New cartridges have the size that is configured now.
func (m *Manager) Repack(ctx context.Context, cartridges []string, all bool) (Report, error) {
	if err := m.Files.Settle(ctx); err != nil { // deleted files count as dead only after this
		return Report{}, err
	}
	if err := m.upkeep.enter(ctx); err != nil {
		return Report{}, err
	}
	defer m.upkeep.leave()
	known := m.library.Status().Cartridges
	for _, name := range cartridges {
		i := slices.IndexFunc(known, func(c tape.CartridgeStatus) bool { return c.Name == name })
		switch {
		case i < 0:
			return Report{}, errno.Errorf(syscall.ENOENT, "the library has no cartridge %.40q", name)
		case known[i].Foreign:
			return Report{}, errno.Errorf(syscall.EPERM, "cartridge %s was written by another service, and is left alone", name)
		case known[i].Vault && known[i].Live > 0:
			return Report{}, errno.Errorf(syscall.EBUSY, "cartridge %s is in the vault: fetch it first", name)
		}
	}
	if err := m.acceptRollback(); err != nil {
		return Report{}, err
	}
	return m.repack(ctx, func(c tape.CartridgeStatus) bool {
		if len(cartridges) > 0 {
			return slices.Contains(cartridges, c.Name)
		}
		return ours(c) && (all || sparse(c) || c.Fault != "")
	})
}

// repack empties one cartridge at a time, so that it needs at most one spare slot
// for each family. It runs under the upkeep lock.
func (m *Manager) repack(ctx context.Context, chosen func(tape.CartridgeStatus) bool) (r Report, first error) {
	m.emptyTrash(ctx)
	cartridges := slices.DeleteFunc(m.library.Status().Cartridges, func(c tape.CartridgeStatus) bool { return !chosen(c) })
	if len(cartridges) == 0 || m.behind.Load() {
		return r, nil
	}
	defer m.beginJob("repack", fmt.Sprintf("%d cartridges", len(cartridges)))()
	on := make(map[string][]parcel)
	for _, c := range cartridges {
		if on[c.Name] = nil; !c.Full {
			if err := m.library.Seal(c.Name); err != nil {
				return r, err
			}
		}
	}
	err := m.DB.View(func(tx *meta.Tx) error {
		return eachParcel(tx, func(p parcel) {
			for _, name := range p.cartridges() {
				if parcels, ok := on[name]; ok {
					on[name] = append(parcels, p)
				}
			}
		})
	})
	if err != nil {
		return r, err
	}
	for _, c := range cartridges {
		moved, err := m.recopyAll(ctx, on[c.Name], func(r replica) bool { return r.Tape != nil && r.Tape.On(c.Name) > 0 })
		if r.Copied += moved.Copied; err == nil {
			// A file that was deleted just now holds its parcels until it is removed.
			err = m.Files.Settle(ctx)
			m.emptyTrash(ctx)
		}
		if err == nil {
			err = m.library.Erase(ctx, c.Name)
		}
		switch {
		case err == nil:
			r.Cartridges = append(r.Cartridges, c.Name)
		case ctx.Err() != nil:
			return r, ctx.Err()
		case errors.Is(err, syscall.EBUSY): // a migration or a read got there first, and the next repack ends the work
		case first == nil:
			first = fmt.Errorf("cartridge %s stays: %w", c.Name, err)
		}
	}
	return r, first
}

func (p parcel) cartridges() (names []string) {
	for _, r := range p.Replicas {
		if r.Tape != nil {
			names = append(names, r.Tape.Cartridges()...)
		}
	}
	return names
}

// tendLibrary repacks the full cartridges that are under half live, and uses the
// vault if that leaves too few slots free.
func (m *Manager) tendLibrary(ctx context.Context) error {
	if err := m.upkeep.enter(ctx); err != nil {
		return err
	}
	defer m.upkeep.leave()
	// A damaged cartridge waits for an operator, who may be able to put it right.
	_, err := m.repack(ctx, func(c tape.CartridgeStatus) bool { return ours(c) && c.Full && sparse(c) && c.Fault == "" })
	if errors.Is(err, errInVault) { // a parcel goes on there, and its cartridge here will follow
		err = nil
	}
	_, shelveErr := m.shelve(false)
	err = cmp.Or(err, shelveErr)
	if s := m.library.Status(); s.Slots > 0 && s.FreeSlots < max(1, m.Config.Library.MinFree) {
		_, vaultErr := m.vault(ctx, max(1, m.Config.Library.MinFree)-s.FreeSlots)
		err = cmp.Or(err, vaultErr)
	}
	return err
}
