package accounts

import (
	"fmt"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// count adds up the files of each owner. It passes over those that are damaged, and
// then reports that it is not whole.
func count(tx *meta.Tx) (byOwner map[uint64]Usage, whole bool) {
	byOwner, whole = make(map[uint64]Usage), true
	for id := range bitfile.IDs(tx, 0) {
		n, err := names.Get(tx, id)
		d, descriptorErr := bitfile.Describe(tx, id)
		if err != nil || descriptorErr != nil {
			whole = false
			continue
		}
		byOwner[n.Owner] = byOwner[n.Owner].plus(usageOf(d))
	}
	return byOwner, whole
}

// kept reports whether the store has accounts. The administrator always has one.
func kept(tx *meta.Tx) bool { return tx.Get(bucket, meta.Key(access.AdminID)) != nil }

// recount sets every account's usage from the files, and starts afresh an account
// that cannot be read. It returns how many it had to change.
func recount(tx *meta.Tx) (changed int, err error) {
	counted, _ := count(tx)
	for u, err := range access.Users(tx) {
		if err != nil {
			return changed, err
		}
		a, damage := Get(tx, u.ID)
		if damage == nil && a.Usage == counted[u.ID] && (u.ID != access.AdminID || kept(tx)) {
			continue
		}
		a.add(counted[u.ID].plus(a.negated()), time.Now())
		if err := put(tx, u.ID, a); err != nil {
			return changed, err
		}
		changed++
	}
	return changed, nil
}

// Check counts the files again, and returns a fault for each account that differs.
func Check(tx *meta.Tx) (faults []error) {
	counted, whole := count(tx)
	if !kept(tx) || !whole { // the damaged files are reported by name
		return nil
	}
	const remedy = "the next start of the server mends it"
	for u, err := range access.Users(tx) {
		if err != nil {
			continue // the name server's check reports it
		}
		switch a, err := Get(tx, u.ID); {
		case err != nil:
			faults = append(faults, fmt.Errorf("the account of %s cannot be decoded (%s)", u.Name, remedy))
		case a.Usage != counted[u.ID]:
			c := counted[u.ID]
			faults = append(faults, fmt.Errorf("the account of %s has %d files and %d bytes, %d of them on disk, but should have %d, %d and %d (%s)",
				u.Name, a.Files, a.Stored, a.OnDisk, c.Files, c.Stored, c.OnDisk, remedy))
		}
	}
	return faults
}
