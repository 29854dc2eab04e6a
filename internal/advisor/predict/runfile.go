package predict

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/base/typed"
	"github.com/collio/collio/internal/hints"
)

// Limits on a run file.
const (
	runVersion    = 1
	maxRunFile    = 1 << 20
	maxBrackets   = 1 << 13 // bounds the parser's depth
	maxDatasets   = 256
	MaxIterations = 1_000_000_000
)

// Run describes all the I/O of a program.
type Run struct {
	Version    int
	File       string // any name on the backend
	Model      string
	Ranks      int
	Hosts      int
	Iterations int64
	Hints      map[string]any // by key in lower case
	Datasets   []Dataset      `toml:"dataset"`
}

// Dataset is something that a run writes or reads now and then, each time as a
// file of its own.
type Dataset struct {
	Name                     string
	Pattern, Access, Storage string
	Size, Element            any // text or a number
	Shape, Box               any // text, a number or a list
	File                     string
	Ranks                    int
	// A dataset is written every so many iterations, and read; 0 is never. If
	// neither is given, it is written in every iteration.
	WriteEvery *int64 `toml:"write_every"`
	ReadEvery  *int64 `toml:"read_every"`
	Sync       bool
}

// LoadRun reads a run file.
func LoadRun(path string) (*Run, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxRunFile+1))
	if err != nil {
		return nil, err
	}
	r, err := parseRun(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return r, nil
}

func parseRun(data []byte) (*Run, error) {
	if len(data) > maxRunFile {
		return nil, fmt.Errorf("a run file has at most %s", hints.FormatSize(maxRunFile))
	}
	text, err := typed.Decode(data)
	if err != nil {
		return nil, err
	}
	text = strings.ReplaceAll(text, "\u00a0", " ") // as pasted from a page
	if strings.Count(text, "[")+strings.Count(text, "{") > maxBrackets {
		return nil, fmt.Errorf("a run file has at most %d brackets", maxBrackets)
	}
	r := &Run{Version: runVersion, Iterations: 1, Hints: map[string]any{}}
	err = toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(r)
	switch {
	case r.Version > runVersion:
		return nil, fmt.Errorf("it has version %d, and this program reads version %d (use a newer Collio)", r.Version, runVersion)
	case err != nil:
		return nil, explainTOML(err, text)
	case r.Version < 1:
		return nil, fmt.Errorf("there is no version %d (write version = %d)", r.Version, runVersion)
	case r.Iterations < 1 || r.Iterations > MaxIterations:
		return nil, fmt.Errorf("iterations = %d is out of range (use 1 to %d)", r.Iterations, MaxIterations)
	case len(r.Datasets) == 0 || len(r.Datasets) > maxDatasets:
		return nil, fmt.Errorf("it has %d datasets (give 1 to %d, each under [[dataset]])", len(r.Datasets), maxDatasets)
	}
	var tree map[string]any
	if err := toml.Unmarshal([]byte(text), &tree); err != nil {
		return nil, explainTOML(err, text)
	}
	given := r.Hints
	r.Hints = make(map[string]any, len(given))
	for key, value := range given {
		r.Hints[strings.ToLower(key)] = value
	}
	return r, checkKeys("", tree)
}

// checkKeys refuses what the decoder lets by: a key that is given again in another
// case, and a table in the place of a value. path is "" or ends in a dot.
func checkKeys(path string, value any) error {
	switch v := value.(type) {
	case []any:
		for _, item := range v {
			if err := checkKeys(path, item); err != nil {
				return err
			}
		}
	case map[string]any:
		if strings.Count(path, ".") > 1 {
			return fmt.Errorf("%.60q is a table (give it one value, as key = value)", strings.TrimSuffix(path, "."))
		}
		seen := map[string]string{}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if other, twice := seen[strings.ToLower(key)]; twice {
				return fmt.Errorf("%.60q and %.60q are the same setting (give it once)", path+other, path+key)
			}
			seen[strings.ToLower(key)] = key
			if err := checkKeys(path+key+".", v[key]); err != nil {
				return err
			}
		}
	}
	return nil
}

// mismatch finds the Go type in the decoder's message for a value of the wrong kind.
var mismatch = regexp.MustCompile(`cannot (?:decode|store) .*?(\S+)$`)

// explainTOML speaks of the user's line, where the decoder speaks of Go's types.
func explainTOML(err error, text string) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("line %d: there is no setting %.60q (collio predict --help lists them)", line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return err
	}
	cause := page.Printable(fmt.Sprintf("%.200s", strings.TrimPrefix(bad.Error(), "toml: "))) + " (this is TOML: write key = value once, with text in straight quotes)"
	if match := mismatch.FindStringSubmatch(bad.Error()); match != nil {
		switch target := strings.TrimPrefix(match[1], "*"); {
		case strings.HasPrefix(target, "int") && !strings.Contains(bad.Error(), "interface"):
			cause = "give a whole number, without quotes"
		case target == "string":
			cause = "give text, in quotes"
		case target == "bool":
			cause = "give true or false, without quotes"
		default:
			cause = "write [hints] above the hints and [[dataset]] above each dataset; there are no other tables"
		}
	}
	line, _ := bad.Position()
	lines := strings.Split(text, "\n")
	return fmt.Errorf("line %d, %.80q: %s", line, strings.TrimSpace(lines[min(max(line, 1), len(lines))-1]), cause)
}

// Pairs returns the run's hints as text.
func (r *Run) Pairs() map[string]string {
	pairs := map[string]string{}
	for key, value := range r.Hints {
		pairs[key] = spell(value)
	}
	return pairs
}

// caseOf returns a dataset's case, without its model.
func (r *Run) caseOf(d *Dataset) (c Case, err error) {
	c.Sync, c.Hints = d.Sync, r.Pairs()
	if d.WriteEvery == nil && d.ReadEvery == nil {
		c.Writes = r.Iterations
	}
	for _, every := range []struct {
		period *int64
		times  *int64
	}{{d.WriteEvery, &c.Writes}, {d.ReadEvery, &c.Reads}} {
		switch {
		case every.period == nil || *every.period == 0:
		case *every.period < 0:
			return c, fmt.Errorf("it cannot be used every %d iterations (give a positive number, or 0 for never)", *every.period)
		default:
			*every.times = r.Iterations / *every.period
		}
	}
	var element int64
	if d.Element != nil {
		if element, err = hints.ParseSize(spell(d.Element)); err != nil {
			return c, fmt.Errorf("element %w", err)
		}
	}
	ranks := cmp.Or(d.Ranks, r.Ranks)
	c.Workload, err = Description{
		Pattern: d.Pattern, Size: spell(d.Size), Shape: spell(d.Shape), Access: d.Access, Storage: d.Storage, Box: spell(d.Box), Element: element,
	}.Workload(cost.Ranks{Count: ranks, Hosts: min(r.Hosts, ranks)})
	return c, err
}

// spell returns a TOML value as it would be typed in a flag.
func spell(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case float64: // 1e6 is a million, and not "1e+06"
		return strconv.FormatFloat(v, 'f', -1, 64)
	case []any:
		words := make([]string, len(v))
		for i, item := range v {
			words[i] = spell(item)
		}
		return strings.Join(words, ",")
	}
	return fmt.Sprint(value)
}
