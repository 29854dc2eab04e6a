package hints

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Unused is a hint that was given and has no effect.
type Unused struct{ Key, Reason string }

// String returns "key: reason".
func (u Unused) String() string { return printable(u.Key) + ": " + u.Reason }

// Unused lists, by key, the hints that are unknown, without effect in Collio,
// overridden by another, or set aside by [Lenient].
func (s Set) Unused() []Unused {
	var unused []Unused
	for _, key := range slices.Sorted(maps.Keys(s.pairs)) {
		if reason := s.whyUnused(key); reason != "" {
			unused = append(unused, Unused{strings.TrimPrefix(key, rejected), reason})
		}
	}
	slices.SortStableFunc(unused, func(a, b Unused) int { return strings.Compare(a.Key, b.Key) })
	return unused
}

// whyUnused returns "" for a hint that is in force.
func (s Set) whyUnused(key string) string {
	switch h := byKey[key]; {
	case strings.HasPrefix(key, rejected):
		return "ignored: " + s.pairs[key]
	case h == nil:
		return "unknown, and the nearest known hint is " + nearest(key)
	case !h.effective():
		return "no effect: " + h.doc
	case h.yields != "" && s.overridden(h):
		return "overridden by " + h.yields
	}
	return ""
}

// overridden reports whether h changes nothing, though it would if it came last.
func (s Set) overridden(h *hint) bool {
	return s.undercut(h) && reflect.DeepEqual(resolve(s.pairs, h.key), *s.resolved())
}

// nearest finds the known key that is fewest edits away, with or without its
// first or last word, so that "cb_write" finds "romio_cb_write".
func nearest(key string) string {
	best, least := "", 0
	for i := range table {
		known := table[i].key
		distance := levenshtein.ComputeDistance(key, known)
		if first, last := strings.Index(known, "_"), strings.LastIndex(known, "_"); first < last {
			distance = min(distance, levenshtein.ComputeDistance(key, known[first+1:])+1,
				levenshtein.ComputeDistance(key, known[:last])+1)
		}
		if best == "" || distance < least {
			best, least = known, distance
		}
	}
	return best
}
