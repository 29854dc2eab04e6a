package hierarchy

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

// fetchedStay is how long a cartridge from the vault stays in the library, so that
// those who asked for it can read it.
const fetchedStay = time.Hour

// coldFile is a file that could go to the vault.
type coldFile struct {
	score   float64          // size × age
	on      map[string]int64 // the tape that it takes, by cartridge
	parcels []parcel
}

// chooseForVault applies the space-time rule. Files are taken in order of score, but
// one is chosen only when, with those taken before, it leaves a cartridge under
// half live: moving any other would free no slot. It stops once repacking those
// cartridges would win the given bytes.
func chooseForVault(files []coldFile, cartridges []tape.CartridgeStatus, bytes int64) (chosen []coldFile) {
	slices.SortStableFunc(files, func(a, b coldFile) int { return cmp.Compare(b.score, a.score) })
	left := make(map[string]*tape.CartridgeStatus) // as if all the files taken so far had gone
	for _, c := range cartridges {
		left[c.Name] = &c
	}
	waiting, won := make(map[string][]int), make(map[string]int64)
	taken := make([]bool, len(files))
	var total int64
	for i, f := range files {
		for _, name := range slices.Sorted(maps.Keys(f.on)) {
			c := left[name]
			if c == nil {
				continue
			}
			c.Live -= f.on[name]
			if waiting[name] = append(waiting[name], i); !sparse(*c) {
				continue
			}
			for _, j := range waiting[name] {
				if !taken[j] {
					taken[j], chosen = true, append(chosen, files[j])
				}
			}
			total += c.Used - c.Live - won[name]
			waiting[name], won[name] = nil, c.Used-c.Live
		}
		if total >= bytes {
			break
		}
	}
	return chosen
}

// Vault moves cold files to cartridges for the vault until it has won some slots,
// or with 0 as many as it can, and sends those cartridges there.
func (m *Manager) Vault(ctx context.Context, slots int) (Report, error) {
	if err := m.upkeep.enter(ctx); err != nil {
		return Report{}, err
	}
	defer m.upkeep.leave()
	r, err := m.vault(ctx, slots)
	more, shelveErr := m.shelve(true)
	r.Cartridges = append(r.Cartridges, more...)
	return r, cmp.Or(err, shelveErr)
}

func forVault(c tape.CartridgeStatus) bool {
	_, to := archive.ParseFamily(c.Family)
	return to.Vault
}

// vault runs under the upkeep lock.
func (m *Manager) vault(ctx context.Context, slots int) (Report, error) {
	defer m.beginJob("vault", "cold files")()
	m.emptyTrash(ctx)
	var files []coldFile
	now := time.Now()
	err := m.survey(ctx, func(tx *meta.Tx, f file) error {
		if f.Pinned || now.Sub(f.used) < m.Config.Library.VaultAfter {
			return nil
		}
		parcels, err := loadParcels(tx, f.id)
		cold := coldFile{score: spaceTime(f.Stored, now.Sub(f.used)), on: map[string]int64{}}
		for _, p := range parcels {
			if p.Vault || len(p.cartridges()) == 0 || !slices.ContainsFunc(p.Replicas, m.good) {
				continue
			}
			for _, r := range p.Replicas {
				for _, name := range (parcel{Replicas: []replica{r}}).cartridges() {
					cold.on[name] += r.Tape.On(name)
				}
			}
			p.Vault = true
			cold.parcels = append(cold.parcels, p)
		}
		if len(cold.parcels) > 0 {
			files = append(files, cold)
		}
		return err
	})
	if err != nil {
		return Report{}, err
	}
	candidate := func(c tape.CartridgeStatus) bool { return ours(c) && c.Full && c.Fault == "" && !forVault(c) }
	cartridges := slices.DeleteFunc(m.library.Status().Cartridges, func(c tape.CartridgeStatus) bool { return !candidate(c) })
	bytes := int64(math.MaxInt64)
	if size := m.Config.Library.CartridgeSize; slots > 0 && int64(slots) < bytes/size {
		bytes = int64(slots) * size
	}
	var parcels []parcel
	for _, f := range chooseForVault(files, cartridges, bytes) {
		parcels = append(parcels, f.parcels...)
	}
	moved, err := m.recopyAll(ctx, parcels, nil)
	packed, packErr := m.repack(ctx, func(c tape.CartridgeStatus) bool { return candidate(c) && sparse(c) })
	shelved, shelveErr := m.shelve(false)
	return Report{Cartridges: shelved, Copied: moved.Copied + packed.Copied}, cmp.Or(err, packErr, shelveErr)
}

// shelve sends to the vault the cartridges that are meant for it. Unless it is to
// send all, those with room left stay, and those that have just been fetched.
func (m *Manager) shelve(all bool) (shelved []string, err error) {
	for _, c := range m.library.Status().Cartridges {
		m.mu.Lock()
		wanted := time.Since(m.fetched[c.Name]) < fetchedStay
		m.mu.Unlock()
		if !forVault(c) || c.Vault || !ours(c) || c.Live == 0 || !all && (!c.Full || wanted) {
			continue
		}
		if err := cmp.Or(m.library.Seal(c.Name), m.library.SetVault(c.Name, true)); err != nil {
			return shelved, err
		}
		m.Log.Info("a cartridge goes to the vault", "cartridge", c.Name)
		shelved = append(shelved, c.Name)
	}
	return shelved, nil
}

// SetVault says that an operator has taken a cartridge to the vault, or fetched it.
func (m *Manager) SetVault(cartridge string, vault bool) error {
	err := m.library.SetVault(cartridge, vault)
	if err == nil && !vault {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.fetched[cartridge] = time.Now()
	}
	return err
}

// SetDriveInService takes a drive out of service, or puts it back.
func (m *Manager) SetDriveInService(drive int, in bool) error {
	return m.library.SetDriveInService(drive, in)
}

// SetCartridgeInService takes a cartridge out of service, or puts it back. While it
// is out, passes replace its copies from the disks or from second copies.
func (m *Manager) SetCartridgeInService(cartridge string, in bool) error {
	return m.library.SetCartridgeInService(cartridge, in)
}
