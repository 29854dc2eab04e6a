package archive

import (
	"cmp"
	"slices"
)

// Recovered is a file, as the parcels of a scan give it.
type Recovered struct {
	// Description is that of the parcel whose Version was chosen.
	*Description
	// Copies has the copies of that parcel and of each one that its runs name,
	// whole copies first.
	Copies map[string][]Found
	// Missing is the runs of which no whole copy was found. Some of their bytes may
	// be readable all the same, if Copies has their parcel.
	Missing []Run
	// Stale means that a newer version was passed over because parts of it are
	// missing: its migration was interrupted, or a cartridge is lost.
	Stale bool
}

// Recover picks for each file its newest version that is all there, or its newest
// if none is. The files come newest first, so that of two with one name the first
// had it last. A deleted file is among them until its tape is erased.
func Recover(found []Found) []Recovered {
	copies := map[string][]Found{}
	versions := map[string][]*Description{}
	for _, f := range found {
		d := f.Description
		if copies[d.Parcel] == nil && d.Version != nil {
			versions[d.File] = append(versions[d.File], d)
		}
		if f.Whole {
			copies[d.Parcel] = slices.Insert(copies[d.Parcel], 0, f)
		} else {
			copies[d.Parcel] = append(copies[d.Parcel], f)
		}
	}
	newest := func(a, b *Description) int {
		return cmp.Or(cmp.Compare(b.Generation, a.Generation), cmp.Compare(a.Parcel, b.Parcel))
	}
	var files []Recovered
	for _, all := range versions {
		slices.SortFunc(all, newest)
		file := assemble(all[0], copies)
		for _, d := range all[1:] {
			if len(file.Missing) == 0 {
				break
			}
			if older := assemble(d, copies); len(older.Missing) == 0 {
				older.Stale = true
				file = older
			}
		}
		files = append(files, file)
	}
	slices.SortFunc(files, func(a, b Recovered) int { return newest(a.Description, b.Description) })
	return files
}

func assemble(d *Description, copies map[string][]Found) Recovered {
	file := Recovered{Description: d, Copies: map[string][]Found{d.Parcel: copies[d.Parcel]}}
	for _, r := range d.Version.Runs {
		c := copies[r.Parcel]
		if len(c) > 0 {
			file.Copies[r.Parcel] = c
		}
		if len(c) == 0 || !c[0].Whole || r.Skip+r.Length > c[0].Location.Length {
			file.Missing = append(file.Missing, r)
		}
	}
	return file
}
