// Package bench times Collio on the reference workloads, and checks every value
// that it moves.
//
// With the default size and element, each pattern is exactly the one in
// bench/peers/workloads.c or applications.c, and the same steps are on the clock:
// building the types, open, setting the view, the transfer and close, between two
// barriers. [Describe] gives a pattern's calls without making them.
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
	Patterns []string // names, "all" for PatternNames, or "applications" for ApplicationNames
	Ranks    int      // goroutine ranks; under MPI the launcher decides
	Reps     int
	// Size is the bytes in the file, before rounding down to fit the pattern.
	// cyclic takes a quarter, and tiny scales its number of calls. The applications
	// scale from their own sizes, which they have at DefaultSize.
	Size    int64
	Element int // bytes; the applications always have 4
	Sync    bool
	Hints   map[string]string

	File      string // "" for a temporary file
	Keep      bool   // leave the last pattern's file
	Overwrite bool   // replace File whatever it holds

	CPUProfile string // file for a profile, if not ""
}

// PatternNames lists the patterns of workloads.c in their usual order.
func PatternNames() []string { return namesOf(patterns) }

// ApplicationNames lists the patterns of applications.c that are collective.
func ApplicationNames() []string { return namesOf(applications) }

func namesOf(patterns []pattern) []string {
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
	return namesOf(chosen), unused, err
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

func cleanName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

func choose(names []string) (chosen []pattern, err error) {
	if len(names) == 0 {
		names = []string{""}
	}
	known := slices.Concat(patterns, applications)
	for _, name := range names {
		clean := cleanName(name)
		switch i := slices.Index(namesOf(known), clean); {
		case i >= 0:
			chosen = append(chosen, known[i])
		case clean == "all":
			chosen = append(chosen, patterns...)
		case clean == "applications":
			chosen = append(chosen, applications...)
		default:
			return nil, fmt.Errorf("there is no pattern %q (use %s)", name, PatternChoices())
		}
	}
	return chosen, nil
}

// PatternChoices says, for help and errors, what may name patterns.
func PatternChoices() string {
	return strings.Join(PatternNames(), ", ") + ", or all for these; " + strings.Join(ApplicationNames(), ", ") + ", or applications for these"
}
