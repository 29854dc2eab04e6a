package slice

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/collio/collio/internal/layout/npyfile"
)

// maxTerms allows an integer for every axis, as many new axes, and an ellipsis.
const maxTerms = 2*npyfile.MaxAxes + 1

type termKind int

const (
	sliceTerm termKind = iota
	integerTerm
	ellipsisTerm
	newAxisTerm
)

// term is one entry of an index, between commas.
type term struct {
	kind        termKind
	text        string
	start, stop *int64 // nil if left out; start is also an integer's value
	step        int64
}

// everything is the term ":".
var everything = term{kind: sliceTerm, step: 1}

// parseIndex parses what would stand between the brackets of a NumPy basic
// index. The empty index selects the whole array.
func parseIndex(text string) ([]term, error) {
	body := strings.TrimSpace(text)
	if strings.HasPrefix(body, "(") && strings.HasSuffix(body, ")") && strings.Count(body, "(") == 1 {
		body = strings.TrimSpace(body[1 : len(body)-1])
	}
	if body == "" {
		return nil, nil
	}
	if strings.ContainsAny(body, "[]()") {
		return nil, errors.New("lists and masks (advanced indexing) are not supported; " +
			"give only what stands between the brackets, as in '10:20,::2'")
	}
	var terms []term
	ellipses := 0
	for part := range strings.SplitSeq(strings.TrimSuffix(body, ","), ",") {
		t, err := parseTerm(strings.TrimSpace(part))
		if err != nil {
			return nil, err
		}
		if t.kind == ellipsisTerm {
			ellipses++
		}
		switch terms = append(terms, t); {
		case ellipses > 1:
			return nil, errors.New("an index can only have a single ellipsis ('...')")
		case len(terms) > maxTerms:
			return nil, fmt.Errorf("too many indices: an array has at most %d axes", npyfile.MaxAxes)
		}
	}
	return terms, nil
}

func parseTerm(text string) (t term, err error) {
	t = term{text: npyfile.Abbreviate(text), step: 1}
	parts := strings.SplitN(text, ":", 4)
	switch {
	case text == "":
		return t, errors.New("an entry is empty; write ':' for a whole axis")
	case text == "..." || text == "…" || text == "Ellipsis":
		t.kind = ellipsisTerm
		return t, nil
	case isNone(text):
		t.kind = newAxisTerm
		return t, nil
	case len(parts) == 1:
		t.kind = integerTerm
	case len(parts) > 3:
		return t, fmt.Errorf("'%s' has too many colons; a slice is start:stop:step, and commas part the axes", t.text)
	}
	var numbers [3]*int64
	for i, part := range parts {
		if numbers[i], err = parseBound(strings.TrimSpace(part)); err != nil {
			return t, err
		}
	}
	t.start, t.stop = numbers[0], numbers[1]
	if numbers[2] != nil {
		t.step = *numbers[2]
	}
	if t.step == 0 {
		return t, fmt.Errorf("slice step cannot be zero, in '%s'", t.text)
	}
	return t, nil
}

func isNone(text string) bool {
	return text == "None" || text == "newaxis" || text == "np.newaxis" || text == "numpy.newaxis"
}

var integerPattern = regexp.MustCompile(`^([-+]?)\s*([0-9]+(?:_[0-9]+)*)$`)

// parseBound returns nil for a bound that is left out. As in Python, a bound
// too large for a machine word acts as the largest that fits.
func parseBound(text string) (*int64, error) {
	if text == "" || isNone(text) {
		return nil, nil
	}
	m := integerPattern.FindStringSubmatch(text)
	if m == nil {
		return nil, fmt.Errorf("'%s' is not an integer; only integers, slices (start:stop:step), '...' and None are valid indices",
			npyfile.Abbreviate(text))
	}
	n, err := strconv.ParseInt(strings.ReplaceAll(m[2], "_", ""), 10, 64)
	if err != nil {
		n = math.MaxInt64
	}
	if m[1] == "-" {
		n = -n
	}
	return &n, nil
}

// resolve returns the first position that a slice takes from an axis of length
// n, and how many it takes. Bounds outside the axis are moved to its ends.
func (t term) resolve(n int64) (first, count int64) {
	lowest, highest := int64(0), n
	if t.step < 0 {
		lowest, highest = -1, n-1
	}
	bound := func(b *int64, absent int64) int64 {
		switch {
		case b == nil:
			return absent
		case *b < 0:
			return max(*b+n, lowest)
		}
		return min(*b, highest)
	}
	var distance int64
	if t.step > 0 {
		first = bound(t.start, lowest)
		distance = bound(t.stop, highest) - first
	} else {
		first = bound(t.start, highest)
		distance = first - bound(t.stop, lowest)
	}
	if distance <= 0 {
		return 0, 0
	}
	return first, (distance-1)/abs(t.step) + 1
}

func abs(n int64) int64 { return max(n, -n) }
