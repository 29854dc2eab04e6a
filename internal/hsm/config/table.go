package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/internal/hints"
)

// table is one TOML table. Each method that takes a key leaves its target alone
// if the key is missing or wrong, and reports whether it set it.
type table struct {
	doc    *document
	path   []string
	values map[string]any
	known  []string
}

func (d *document) table(path []string, values map[string]any) *table {
	t := &table{doc: d, path: path, values: values}
	d.tables = append(d.tables, t)
	return t
}

func (t *table) keys() []string { return slices.Sorted(maps.Keys(t.values)) }

// fail records an error. The format continues a sentence that begins with the key.
func (t *table) fail(key, format string, args ...any) {
	if t.doc.err == nil {
		path := append(slices.Clip(t.path), key)
		t.doc.err = fmt.Errorf("%s:%d: %s %s", t.doc.name, max(1, t.doc.lines[pathKey(path)]), show(path), fmt.Sprintf(format, args...))
	}
}

func take[T any](t *table, key, want string) (value T, ok bool) {
	t.known = append(t.known, key)
	found, present := t.values[key]
	if value, ok = found.(T); present && !ok {
		t.fail(key, "must be %s", want)
	}
	return value, ok
}

// table returns an empty table for a missing key.
func (t *table) table(key string) *table {
	path := append(slices.Clip(t.path), key)
	values, _ := take[map[string]any](t, key, "a table, with single brackets, as [limits] or [class.fast]")
	return t.doc.table(path, values)
}

func (t *table) text(key string, to *string) bool {
	s, ok := take[string](t, key, "a name in quotes")
	if ok {
		*to = s
	}
	return ok
}

func (t *table) count(key string, least, most int, to *int) bool {
	n, ok := take[int64](t, key, "a whole number, without quotes")
	if ok && (n < int64(least) || n > int64(most)) {
		t.fail(key, "is %d, and must be from %d to %d", n, least, most)
		return false
	}
	if ok {
		*to = int(n)
	}
	return ok
}

func (t *table) size(key string, least, most int64, to *int64) bool {
	if n, bare := t.values[key].(int64); bare {
		t.values[key] = fmt.Sprint(n)
	}
	s, ok := take[string](t, key, `a size, such as "4MiB"`)
	if !ok {
		return false
	}
	switch n, err := hints.ParseSize(s); {
	case err != nil:
		t.fail(key, "= %v", err)
	case n < least:
		t.fail(key, "is %s, and must be at least %s", hints.FormatSize(n), hints.FormatSize(least))
	case n > most:
		t.fail(key, "is %s, and must be at most %s", hints.FormatSize(n), hints.FormatSize(most))
	default:
		*to = n
		return true
	}
	return false
}

func (t *table) duration(key string, least, most time.Duration, to *time.Duration) bool {
	s, ok := take[string](t, key, `a time with its unit, such as "90s"`)
	if !ok {
		return false
	}
	d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(s), "")))
	if err != nil || d < least || d > most {
		t.fail(key, `is %.40q, and must be a time from %v to %v, such as "90s"`, s, least, most)
		return false
	}
	*to = d
	return true
}
