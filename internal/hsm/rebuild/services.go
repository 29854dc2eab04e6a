package rebuild

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/collio/collio/internal/hsm/archive"
)

// Choose keeps the parcels of the named services, or with no names those of the only
// one. A rebuilt service drops the copies of a file that is removed, so it must not
// take those of another that shares its library or its bucket.
func Choose(found []archive.Found, services []string) ([]archive.Found, error) {
	example := make(map[string]string) // a file's name, by service
	for _, f := range found {
		d := f.Description
		if example[d.Origin] == "" {
			if example[d.Origin] = ""; d.Version != nil && len(d.Version.Names) > 0 {
				example[d.Origin] = d.Version.Names[0]
			}
		}
		if _, known := example[f.Keeper]; !known && f.Keeper != "" {
			example[f.Keeper] = ""
		}
	}
	var all []string
	for _, name := range slices.Sorted(maps.Keys(example)) {
		text := fmt.Sprintf("%.80q", name)
		if example[name] != "" {
			text += fmt.Sprintf(", which has %.200q", example[name])
		}
		all = append(all, text)
	}
	list := strings.Join(all, "; ")
	if len(services) == 0 {
		if len(all) > 1 {
			return nil, fmt.Errorf("the archive has the files of several services: %s. Nothing has been changed. Give --service SERVICE for this one, "+
				"and again for each name that it had before an earlier rebuild", list)
		}
		return found, nil
	}
	for _, name := range services {
		if _, known := example[name]; !known {
			return nil, fmt.Errorf("the archive has nothing of a service %.80q (it has: %s)", name, list)
		}
	}
	var chosen []archive.Found
	for _, f := range found {
		origin := f.Description.Origin
		ours := slices.Contains(services, origin)
		// Cartridges go with their labels, and a parcel that was left out would be erased as dead.
		if f.Keeper != "" && ours != slices.Contains(services, f.Keeper) {
			return nil, fmt.Errorf("service %.80q was rebuilt from %.80q, and has its files: give --service for both", f.Keeper, origin)
		}
		if ours {
			chosen = append(chosen, f)
		}
	}
	return chosen, nil
}
