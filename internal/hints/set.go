package hints

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Limits on what is accepted, far above those of any MPI library.
const (
	MaxHints    = 1024     // pairs in one call or file
	MaxKey      = 255      // bytes
	MaxValue    = 64 << 10 // bytes
	MaxFileSize = 1 << 20  // bytes
)

// rejected begins the key of a pair that was set aside; its value is the reason.
// That lets a rejection travel wherever pairs do, and keeps it from replacing a
// good value of the same hint.
const rejected = "rejected:"

// Set is an immutable collection of checked hints. The zero Set is empty.
type Set struct {
	pairs    map[string]string // normalised; nil if there are none
	settings *Settings         // likewise. A Set is passed by value, and they are large
}

var defaults Settings

func (s Set) resolved() *Settings { return cmp.Or(s.settings, &defaults) }

func newSet(pairs map[string]string) Set {
	if len(pairs) == 0 {
		return Set{}
	}
	return Set{pairs: pairs, settings: new(resolve(pairs, ""))}
}

// resolve applies normalised pairs, all but the one named, in the table's order.
func resolve(pairs map[string]string, except string) (s Settings) {
	for i := range table {
		h := &table[i]
		if text, ok := pairs[h.key]; ok && h.effective() && h.key != except {
			_ = h.value.set(&s, text) // normalise has accepted it
		}
	}
	return s
}

// Parse checks a program's hints. Keys and words may be in any case, with space
// around them. A bad value is an error; an unknown key is only unused.
func Parse(pairs map[string]string) (Set, error) {
	if len(pairs) == 0 {
		return Set{}, nil
	}
	if len(pairs) > MaxHints {
		return Set{}, fmt.Errorf("%d hints are too many (the limit is %d)", len(pairs), MaxHints)
	}
	return parse(pairs)
}

func parse(pairs map[string]string) (Set, error) {
	clean := make(map[string]string, len(pairs))
	for _, key := range slices.Sorted(maps.Keys(pairs)) { // so that all ranks meet the same error
		if err := add(clean, key, pairs[key]); err != nil {
			return Set{}, err
		}
	}
	return newSet(clean), nil
}

// Lenient returns pairs in a form that [Parse] always accepts: whatever it would
// refuse is set aside, to be reported as unused. MPI lets no hint fail an open.
func Lenient(pairs map[string]string) map[string]string {
	clean := make(map[string]string, min(len(pairs), MaxHints))
	keys := slices.Sorted(maps.Keys(pairs))
	if len(keys) > MaxHints {
		slices.SortStableFunc(keys, func(a, b string) int { return cmp.Compare(strangeness(a), strangeness(b)) })
		reject(clean, "...", fmt.Sprintf("%d more hints are past the limit of %d", len(keys)-MaxHints+1, MaxHints))
		keys = keys[:MaxHints-1]
	}
	for _, key := range keys {
		if err := add(clean, key, pairs[key]); err != nil {
			reject(clean, key, cause(err))
		}
	}
	return clean
}

// strangeness sorts known keys first.
func strangeness(key string) int {
	if byKey[normalKey(key)] != nil {
		return 0
	}
	return 1
}

func reject(clean map[string]string, key, reason string) {
	clean[normalKey(rejected+clip(normalKey(key), MaxKey-len(rejected)))] = trim(clip(reason, kib))
}

// pairError is a fault in one hint.
type pairError struct{ key, reason string }

func (e *pairError) Error() string { return "hint " + printable(e.key) + ": " + e.reason }

// cause is err without the name of the hint.
func cause(err error) string {
	if e, ok := errors.AsType[*pairError](err); ok {
		return e.reason
	}
	return err.Error()
}

// add puts one pair, normalised, into clean.
func add(clean map[string]string, key, text string) error {
	key, text, err := normalise(key, text)
	if err != nil || key == "" {
		return err
	}
	if before, twice := clean[key]; twice && before != text && !strings.HasPrefix(key, rejected) {
		return &pairError{key, fmt.Sprintf("given twice, as %s and %s (keep one)", quote(before), quote(text))}
	}
	clean[key] = text
	return nil
}

// normalise gives a pair its one spelling. It returns no key for a pair that only
// a report has.
func normalise(key, text string) (string, string, error) {
	key, text = normalKey(key), trim(text)
	switch {
	case key == "":
		return "", "", &pairError{key, "the key is empty"}
	case len(key) > MaxKey:
		return "", "", &pairError{key, fmt.Sprintf("the key has %d bytes (the limit is %d)", len(key), MaxKey)}
	case len(text) > MaxValue:
		return "", "", &pairError{key, fmt.Sprintf("the value has %d bytes (the limit is %d)", len(text), MaxValue)}
	case key == keyAggregators || key == keyUnused:
		return "", "", nil
	}
	h := byKey[key]
	if h == nil || !h.effective() {
		return key, text, nil
	}
	if text == ellipsis || strings.HasSuffix(text, ","+ellipsis) {
		return rejected + key, "the value was cut short when it was read back, so give it in full", nil
	}
	var alone Settings
	if err := h.value.set(&alone, text); err != nil {
		return "", "", &pairError{key, quote(text) + " " + err.Error()}
	}
	return key, cmp.Or(h.value.get(&alone), automatic), nil
}

func normalKey(key string) string { return strings.ToLower(trim(key)) }

// trim drops space, and what editors and Fortran leave unseen, from both ends.
func trim(s string) string {
	return strings.TrimFunc(s, func(c rune) bool { return unicode.In(c, unicode.White_Space, unicode.Cc, unicode.Cf) })
}

// Merge returns s with the hints of over added, replacing those with the same key.
func (s Set) Merge(over Set) Set {
	if len(over.pairs) == 0 {
		return s
	}
	if len(s.pairs) == 0 {
		return over
	}
	pairs := maps.Clone(s.pairs)
	for key := range over.pairs {
		delete(pairs, rejected+key)
	}
	maps.Copy(pairs, over.pairs)
	return newSet(pairs)
}

// Equal reports whether s and o have the same hints, however they were spelled.
func (s Set) Equal(o Set) bool { return maps.Equal(s.pairs, o.pairs) }

// Unmet returns s with a hint that was given reported as unused, for a reason
// that depends on the file.
func (s Set) Unmet(key, reason string) Set {
	if _, given := s.pairs[key]; !given {
		return s
	}
	pairs := maps.Clone(s.pairs)
	delete(pairs, key)
	reject(pairs, key, reason)
	return newSet(pairs)
}

// Settings returns what the hints ask for.
func (s Set) Settings() Settings {
	settings := *s.resolved()
	settings.Hosts, settings.AggregatorList = slices.Clone(settings.Hosts), slices.Clone(settings.AggregatorList)
	settings.SubfileShape, settings.SubfileChunk = slices.Clone(settings.SubfileShape), slices.Clone(settings.SubfileChunk)
	return settings
}

const ellipsis = "..."

// clip shortens s to at most limit bytes, marking the cut.
func clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit-len(ellipsis)], "") + ellipsis
}

// quote shows outside text in a message.
func quote(s string) string { return strconv.Quote(clip(s, 60)) }

// printable is quote for a key, which usually needs no quotes.
func printable(key string) string {
	if q := quote(key); key == "" || q != `"`+key+`"` {
		return q
	}
	return key
}
