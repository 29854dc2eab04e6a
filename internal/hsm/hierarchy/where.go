package hierarchy

import (
	"cmp"
	"maps"
	"slices"

	"github.com/collio/collio/internal/hsm/meta"
)

// Copy is what one tier holds of one of a file's copies.
type Copy struct {
	Tier       string
	Number     int // from 1
	Bytes      int64
	Cartridges []string // in order; none for objects
}

// Copies says where the archive holds a bitfile. It leaves out what is known to be damaged.
func Copies(tx *meta.Tx, id uint64) ([]Copy, error) {
	parcels, err := loadParcels(tx, id)
	type place struct {
		tier   string
		number int
	}
	places := make(map[place]Copy)
	for _, p := range parcels {
		for i, r := range p.Replicas {
			if r.Bad {
				continue
			}
			at := place{r.Tier, i + 1}
			c := places[at]
			places[at] = Copy{at.tier, at.number, c.Bytes + p.Length, append(c.Cartridges, parcel{Replicas: []replica{r}}.cartridges()...)}
		}
	}
	copies := slices.SortedFunc(maps.Values(places), func(a, b Copy) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Tier, b.Tier))
	})
	for i, c := range copies {
		slices.Sort(c.Cartridges)
		copies[i].Cartridges = slices.Compact(c.Cartridges)
	}
	return copies, err
}
