package config

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

const maxNesting = 16

// document is a parsed file. It keeps the first error, so that readers of tables
// need not check each step.
type document struct {
	name   string
	lines  map[string]int // where each key first appears, by pathKey
	tables []*table
	err    error
}

func pathKey(path []string) string { return strings.Join(path, "\x00") }

func parseDocument(name, text string) (*table, error) {
	doc := &document{name: name, lines: map[string]int{}}
	if err := doc.index(text); err != nil {
		return nil, err
	}
	var values map[string]any
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		cause := fmt.Sprintf("%.200q", strings.TrimPrefix(err.Error(), "toml: "))
		cause = strings.ReplaceAll(cause[1:len(cause)-1], `\"`, `"`)
		at, ok := errors.AsType[*toml.DecodeError](err)
		if !ok {
			return nil, fmt.Errorf("%s: %s", name, cause)
		}
		line, _ := at.Position()
		lines := strings.Split(text, "\n")
		return nil, fmt.Errorf("%s:%d: %s, in %.80q (this is TOML: write key = value once, with names, sizes and times in straight quotes, as \"4MiB\")",
			name, line, cause, strings.TrimSpace(lines[min(max(line, 1), len(lines))-1]))
	}
	return doc.table(nil, values), nil
}

// index finds the line of each key, which decoding does not keep. It leaves
// errors of syntax to the decoder.
func (d *document) index(text string) (err error) {
	var ends []int
	for i := range len(text) {
		if text[i] == '\n' {
			ends = append(ends, i)
		}
	}
	var record func(path []string, n *unstable.Node) []string
	record = func(path []string, n *unstable.Node) []string {
		for key := n.Key(); key.Next() && err == nil; {
			line := 1 + sort.SearchInts(ends, int(key.Node().Raw.Offset))
			if path = append(slices.Clip(path), string(key.Node().Data)); len(path) > maxNesting {
				err = fmt.Errorf("%s:%d: keys are nested more than %d deep", d.name, line, maxNesting)
			} else if d.lines[pathKey(path)] == 0 {
				d.lines[pathKey(path)] = line
			}
		}
		if err == nil && n.Kind == unstable.KeyValue && n.Value().Kind == unstable.InlineTable {
			for inner := n.Value().Children(); inner.Next(); {
				if inner.Node().Kind == unstable.KeyValue {
					record(path, inner.Node())
				}
			}
		}
		return path
	}
	var p unstable.Parser
	var section []string
	for p.Reset([]byte(text)); err == nil && p.NextExpression(); {
		switch n := p.Expression(); n.Kind {
		case unstable.Table, unstable.ArrayTable:
			section = record(nil, n)
		case unstable.KeyValue:
			record(section, n)
		}
	}
	return err
}

// finish returns the first error. A key that nobody took comes before the rest,
// which are often its result.
func (d *document) finish() error {
	other := d.err
	d.err = nil
	for _, t := range d.tables {
		for _, key := range t.keys() {
			if !slices.Contains(t.known, key) && len(t.known) > 0 {
				t.fail(key, "is not a setting (%s)", d.advise(t, key))
			}
		}
	}
	if d.err == nil {
		return other
	}
	return d.err
}

// advise also notices a key that is right but in the wrong table.
func (d *document) advise(in *table, key string) string {
	for _, t := range d.tables {
		switch {
		case !slices.Contains(t.known, key) || len(t.path) == 1 && t.path[0] == "class":
		case len(t.path) == 0:
			return "move it above the first [table]"
		default:
			return fmt.Sprintf("it belongs under [%s]", show(t.path))
		}
	}
	return suggest(key, in.known)
}

// suggest names the nearest of known, which is not empty.
func suggest(word string, known []string) string {
	word = strings.ToLower(word[:min(len(word), 64)])
	nearest := slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(word, a) - levenshtein.ComputeDistance(word, b)
	})
	if len(known) == 1 || len(known) > 12 {
		return "the nearest is " + nearest
	}
	return fmt.Sprintf("the nearest is %s, of: %s", nearest, strings.Join(known, ", "))
}

// show spells a path as TOML does.
func show(path []string) string {
	parts := slices.Clone(path)
	for i, part := range parts {
		if !className.MatchString(part) {
			parts[i] = fmt.Sprintf("%.64q", part)
		}
	}
	return strings.Join(parts, ".")
}
