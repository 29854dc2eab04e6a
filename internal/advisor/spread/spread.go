// Package spread reads and compares patterns such as (Block, Cyclic(4), *),
// which say how each axis of an array is divided.
//
// As an access pattern, one says how the ranks share the array. As a storage
// pattern it says how the array is cut into contiguous pieces: (Block, *) is row
// by row, (*, Block) column by column, and (Block, Block) in chunks.
package spread

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// MaxAxes is the most axes that an array may have.
const MaxAxes = 16

// Kind is a way to divide an axis.
type Kind uint8

// The kinds, as in High Performance Fortran.
const (
	Whole Kind = iota
	Block
	Cyclic
)

// Axis says how one axis is divided.
type Axis struct {
	Kind Kind
	Size int // indices in each piece of a cyclic axis
}

// Pattern has an Axis for each axis of an array.
type Pattern []Axis

// Parse reads a pattern. Case, space and the outer brackets do not matter.
func Parse(text string) (Pattern, error) {
	const example = "(try '(Block, Block)' or 'Cyclic(4), *')"
	clean := strings.ToLower(strings.Join(strings.Fields(text), ""))
	if inner, ok := strings.CutPrefix(clean, "("); ok {
		if clean, ok = strings.CutSuffix(inner, ")"); !ok {
			return nil, fmt.Errorf("pattern %.60q lacks its closing bracket %s", text, example)
		}
	}
	if strings.Count(clean, ",") >= MaxAxes {
		return nil, fmt.Errorf("pattern %.60q has more than %d axes", text, MaxAxes)
	}
	cyclic := regexp.MustCompile(`^cyclic(?:\(([1-9]\d{0,8})\))?$`)
	var p Pattern
	for word := range strings.SplitSeq(clean, ",") {
		switch match := cyclic.FindStringSubmatch(word); {
		case word == "*":
			p = append(p, Axis{})
		case word == "block":
			p = append(p, Axis{Kind: Block})
		case match != nil:
			size, _ := strconv.Atoi(match[1]) // nine digits at most, or none
			p = append(p, Axis{Cyclic, max(size, 1)})
		default:
			return nil, fmt.Errorf("pattern %.60q: %.20q is not Block, Cyclic, Cyclic(N) or * %s", text, word, example)
		}
	}
	return p, nil
}

// ParseStorage reads a storage pattern.
func ParseStorage(text string) (Pattern, error) {
	p, err := Parse(text)
	if slices.ContainsFunc(p, func(a Axis) bool { return a.Kind == Cyclic }) {
		return nil, fmt.Errorf("%v is no way to store an array: (Block, *) is by rows, (*, Block) by columns, and (Block, Block) in chunks", p)
	}
	return p, err
}

// RowMajor returns the storage pattern of a C array.
func RowMajor(axes int) Pattern {
	p := make(Pattern, axes)
	p[0].Kind = Block
	return p
}

// String returns p's one spelling, or "" for no pattern.
func (p Pattern) String() string {
	if len(p) == 0 {
		return ""
	}
	words := make([]string, len(p))
	for i, a := range p {
		if words[i] = [...]string{"*", "Block", "Cyclic"}[a.Kind]; a.Size > 1 {
			words[i] += fmt.Sprintf("(%d)", a.Size)
		}
	}
	return "(" + strings.Join(words, ", ") + ")"
}

// Divided returns the number of axes that are not whole.
func (p Pattern) Divided() (n int) {
	for _, a := range p {
		if a.Kind != Whole {
			n++
		}
	}
	return n
}

// ColumnMajor reports whether a storage pattern is that of a Fortran array.
func (p Pattern) ColumnMajor() bool {
	return len(p) > 1 && p.Divided() == 1 && p[len(p)-1].Kind == Block
}

// Chunked reports whether a storage pattern is neither by rows nor by columns.
func (p Pattern) Chunked() bool {
	return p.Divided() > 0 && !p.ColumnMajor() && !slices.Equal(p, RowMajor(len(p)))
}

// Conforms reports whether each rank's share under access pattern p is whole
// pieces of an array that is stored as given.
func (p Pattern) Conforms(stored Pattern) bool {
	if stored.Divided() == 0 && len(stored) > 0 {
		stored = RowMajor(len(stored))
	}
	return p.Divided() == 0 || slices.Equal(p, stored)
}

// ParseShape reads the lengths of an array's axes, as in 1024x1024 or 1024,1024.
func ParseShape(text string) ([]int, error) {
	clean := strings.NewReplacer("x", ",", "X", ",", "×", ",").Replace(strings.Trim(strings.TrimSpace(text), "()[]"))
	var shape []int
	for word := range strings.SplitSeq(clean, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || n < 1 || len(shape) == MaxAxes {
			return nil, fmt.Errorf("shape %.60q is not up to %d positive lengths (try 1024x1024)", text, MaxAxes)
		}
		shape = append(shape, n)
	}
	return shape, nil
}

// FormatShape is the reverse of ParseShape.
func FormatShape(shape []int) string {
	words := make([]string, len(shape))
	for i, n := range shape {
		words[i] = strconv.Itoa(n)
	}
	return strings.Join(words, "x")
}

// MarshalText returns p as String does.
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.String()), nil }
