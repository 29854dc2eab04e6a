package hierarchy

import (
	"encoding/json"
	"fmt"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

// markName is a file beside the cartridges that says how many parcels the catalogue
// had numbered, a second or so ago. It shows when older metadata has been put back.
// It is only a safeguard, so one that cannot be read or written is done without.
const markName = "catalogue.json"

const markVersion = 1

type mark struct {
	Version int    `json:"version"`
	Origin  string `json:"origin"`
	Parcels uint64 `json:"parcels"`
}

func (m *Manager) noticeRollback() error {
	var seen mark
	if data, err := disk.ReadFile(m.Cartridges, markName, 4<<10); err == nil && json.Unmarshal(data, &seen) == nil && seen.Origin == m.Volumes.Name() {
		m.marked = seen.Parcels
	}
	if seen.Version > markVersion {
		return fmt.Errorf("%s in %s has format %d, and this program reads up to %d: use a newer collio", markName, m.Cartridges, seen.Version, markVersion)
	}
	return m.DB.Update(func(tx *meta.Tx) error {
		site, err := LoadSite(tx)
		if err == nil && m.marked > tx.LastID(parcelSequence) {
			site, err = changeSite(tx, func(s *Site) { s.Behind = true })
		}
		m.behind.Store(site.Behind)
		return err
	})
}

// acceptRollback lets cartridges be erased again.
func (m *Manager) acceptRollback() error {
	if !m.behind.Load() {
		return nil
	}
	return m.DB.Update(func(tx *meta.Tx) error {
		tx.OnCommit(func() { m.behind.Store(false) })
		_, err := changeSite(tx, func(s *Site) { s.Behind = false })
		return err
	})
}

// markLibrary runs under the emptying lock.
func (m *Manager) markLibrary() {
	now := mark{Version: markVersion, Origin: m.Volumes.Name()}
	if m.DB.View(func(tx *meta.Tx) error { now.Parcels = tx.LastID(parcelSequence); return nil }) != nil || now.Parcels == m.marked {
		return
	}
	if data, err := json.Marshal(now); err == nil && disk.WriteFile(m.Cartridges, markName, data) == nil {
		m.marked = now.Parcels
	}
}
