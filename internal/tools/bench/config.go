// Package bench times Collio on the seven reference workloads, and checks every
// value that it moves.
//
// With the default size and element, each pattern is exactly the one in
// bench/peers/workloads.c, and the same steps are on the clock: building the
// types, open, setting the view, the transfer and close, between two barriers.
package bench

import (
	"fmt"
	"slices"
	"strings"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage/modelled"
)

// The reference configuration, and limits on any other.
const (
	DefaultSize    = 128 << 20
	DefaultElement = 8
	DefaultReps    = 5

	MaxSize    = 1 << 50
	MaxElement = 1 << 20
	MaxReps    = 10_000
)

// Config describes a run. Under MPI, all processes have the same.
type Config struct {
	Patterns []string // names, or "all"
	Ranks    int      // goroutine ranks; under MPI the launcher decides
	Reps     int
	// Size is the bytes in the file, before rounding down to fit the pattern.
	// cyclic takes a quarter, and tiny scales its number of calls.
	Size    int64
	Element int // bytes
	Sync    bool
	Hints   map[string]string

	File      string // "" for a temporary file
	Keep      bool   // leave the last pattern's file
	Overwrite bool   // replace File whatever it holds

	CPUProfile string // file for a profile, if not ""
}

// PatternNames lists the patterns in their usual order.
func PatternNames() []string {
	names := make([]string, len(patterns))
	for i, p := range patterns {
		names[i] = p.name
	}
	return names
}

// ParseHints reads KEY=VALUE arguments. The last value for a key wins.
func ParseHints(arguments []string) (map[string]string, error) {
	pairs := map[string]string{}
	for _, argument := range arguments {
		key, value, ok := strings.Cut(argument, "=")
		if !ok {
			return nil, fmt.Errorf("--hint %q is not KEY=VALUE (try cb_nodes=2; collio hints lists the keys)", argument)
		}
		pairs[strings.ToLower(strings.TrimSpace(key))] = value
	}
	return pairs, nil
}

// Check returns the names of the patterns that c chooses and the hints that will
// have no effect, or the reason why [Run] would refuse c.
func (c Config) Check() (names []string, unused []hints.Unused, err error) {
	chosen, unused, err := c.check()
	for _, p := range chosen {
		names = append(names, p.name)
	}
	return names, unused, err
}

// check returns the chosen patterns, and the hints that will have no effect.
func (c Config) check() ([]pattern, []hints.Unused, error) {
	for _, f := range []struct {
		flag               string
		value, least, most int64
	}{
		{"reps", int64(c.Reps), 1, MaxReps},
		{"element", int64(c.Element), 1, MaxElement},
		{"size", c.Size, int64(c.Element), MaxSize},
	} {
		if f.value < f.least || f.value > f.most {
			return nil, nil, fmt.Errorf("--%s %d is out of range (use %d to %d)", f.flag, f.value, f.least, f.most)
		}
	}
	if _, _, err := modelled.Split(c.File); err != nil && c.IsModelled() {
		return nil, nil, err
	}
	chosen, err := choose(c.Patterns)
	if err != nil {
		return nil, nil, err
	}
	site, err := hints.FromEnvironment()
	if err != nil {
		return nil, nil, err
	}
	own, err := hints.Parse(c.Hints)
	return chosen, site.Merge(own).Unused(), err
}

func choose(names []string) (chosen []pattern, err error) {
	if len(names) == 0 {
		names = []string{""}
	}
	for _, name := range names {
		clean := strings.ToLower(strings.TrimSpace(name))
		if i := slices.Index(PatternNames(), clean); i >= 0 {
			chosen = append(chosen, patterns[i])
		} else if clean == "all" {
			chosen = append(chosen, patterns...)
		} else {
			return nil, fmt.Errorf("there is no pattern %q (use %s or all)", name, strings.Join(PatternNames(), ", "))
		}
	}
	return chosen, nil
}
