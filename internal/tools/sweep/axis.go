package sweep

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/collio/collio/internal/hints"
)

// MaxValues is the most values that one setting may take.
const MaxValues = 256

// The hints that have flags of their own.
const (
	Aggregators = "collio_pset_aggregators"
	Stage       = "cb_buffer_size"
	PsetSize    = "collio_pset_size"
	Placement   = "collio_placement"
	Align       = "collio_align_domains"
	Persistent  = "collio_persistent_domains"
)

var titles = map[string]string{
	Aggregators: "aggregators for each pset", Stage: "stage size", PsetSize: "pset size",
	Placement: "placement", Align: "aligned domains", Persistent: "persistent domains",
}

// Axis is a hint, and the values to try for it.
type Axis struct {
	Key    string
	Values []string
}

func (a Axis) title() string {
	if title, ok := titles[a.Key]; ok {
		return title
	}
	return a.Key
}

// ParseAxis reads the values for a hint. They are separated by commas or, if
// there is a semicolon, by those alone. A range of numbers or sizes is A..B,
// which doubles; A..B*N, which multiplies; or A..B+N, which adds. It always
// ends with B.
func ParseAxis(key, text string) (Axis, error) {
	a := Axis{Key: strings.ToLower(strings.TrimSpace(key))}
	values, err := expand(text)
	if err != nil {
		return a, err
	}
	for _, value := range values {
		set, err := hints.Parse(map[string]string{a.Key: value})
		if err != nil {
			return a, explainDash(value, err)
		}
		// A placement by list is of no use only for want of its list.
		if unused := set.Unused(); len(unused) > 0 && a.Key != Placement {
			return a, fmt.Errorf("varying a hint without effect would show nothing: %s", unused[0])
		}
		if n, err := hints.ParseSize(value); err == nil && a.Key == Stage {
			value = hints.FormatSize(n)
		}
		if !slices.Contains(a.Values, value) {
			a.Values = append(a.Values, value)
		}
	}
	return a, nil
}

// ParseCounts reads a list of positive numbers, written as for [ParseAxis].
func ParseCounts(text string) (counts []int, err error) {
	values, err := expand(text)
	for _, value := range values {
		n, err := strconv.Atoi(value)
		if err != nil || n < 1 {
			return nil, explainDash(value, fmt.Errorf("%.40q is not a positive whole number", value))
		}
		if !slices.Contains(counts, n) {
			counts = append(counts, n)
		}
	}
	return counts, err
}

// explainDash replaces the refusal of a value such as 1-4, which was meant as a range.
func explainDash(value string, err error) error {
	first, last, _ := strings.Cut(value, "-")
	if _, notRange := appendRange(nil, first+".."+last); notRange != nil {
		return err
	}
	return fmt.Errorf("%.40q is not a range (try %.40s..%.40s)", value, first, last)
}

var errTooMany = fmt.Errorf("there are more than %d values (take larger steps)", MaxValues)

func expand(text string) (values []string, err error) {
	separator := ","
	if strings.Contains(text, ";") {
		separator = ";"
	}
	for item := range strings.SplitSeq(text, separator) {
		switch item = strings.TrimSpace(item); {
		case strings.Contains(item, ".."):
			if values, err = appendRange(values, item); err != nil {
				return nil, fmt.Errorf("range %.40q: %w", item, err)
			}
		case item != "":
			values = append(values, item)
		}
		if len(values) > MaxValues {
			return nil, errTooMany
		}
	}
	if len(values) == 0 {
		return nil, errors.New("no value is given (try 1,2,4 or 1..64)")
	}
	return values, nil
}

func appendRange(values []string, item string) ([]string, error) {
	first, last, _ := strings.Cut(item, "..")
	stepText, adds := "2", false
	if at := strings.IndexAny(last, "*+"); at >= 0 {
		last, adds, stepText = last[:at], last[at] == '+', last[at+1:]
	}
	var numbers [3]int64
	for i, text := range []string{first, last, stepText} {
		var err error
		if numbers[i], err = hints.ParseSize(text); err != nil {
			return nil, fmt.Errorf("%.40q is not a number or a size (try 1..64, 8..32+8 or 64K..4M*4)", text)
		}
	}
	lo, hi, step := numbers[0], numbers[1], numbers[2]
	switch {
	case lo < 1 || lo > hi:
		return nil, errors.New("it must go upward, from 1 or more")
	case step < 1 || step < 2 && !adds:
		return nil, errors.New("its step never gets to the end")
	}
	format := func(n int64) string { return strconv.FormatInt(n, 10) }
	if strings.ContainsAny(strings.ToUpper(item), "BKMGTP") {
		format = hints.FormatSize
	}
	for n := lo; n < hi; {
		if values = append(values, format(n)); len(values) > MaxValues {
			return nil, errTooMany
		}
		switch {
		case adds:
			n += min(step, hi-n)
		case n > hi/step:
			n = hi
		default:
			n *= step
		}
	}
	return append(values, format(hi)), nil
}
