package hints

import (
	_ "embed" // for the reference page
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
)

//go:embed page.md
var page string

// meaning is doc with the rule of precedence.
func (h *hint) meaning() string {
	if h.yields == "" {
		return h.doc
	}
	return h.doc + " Yields to " + h.yields + "."
}

// WriteMarkdown writes the reference page, docs/hints.md.
func WriteMarkdown(w io.Writer) error {
	effective := "| key | from | value | default | meaning |\n|---|---|---|---|---|\n"
	idle := "| key | from | why it has no effect |\n|---|---|---|\n"
	for _, h := range table {
		if h.effective() {
			syntax := strings.ReplaceAll(h.value.syntax, "*", `\*`)
			effective += fmt.Sprintf("| `%s` | %s | %s | %s | %s |\n", h.key, h.origin, syntax, h.initial, h.meaning())
		} else {
			idle += fmt.Sprintf("| `%s` | %s | %s |\n", h.key, h.origin, h.doc)
		}
	}
	limits := fmt.Sprintf("At most %d hints in one call or file, %d bytes in a key, %s in a value and %s in a file.",
		MaxHints, MaxKey, FormatSize(MaxValue), FormatSize(MaxFileSize))
	_, err := strings.NewReplacer("{effective}", effective, "{idle}", idle, "{limits}", limits).WriteString(w, page)
	return err
}

// WriteTable lists every hint, for a terminal.
func WriteTable(w io.Writer) error {
	var effective, idle strings.Builder
	for _, h := range table {
		if h.effective() {
			fmt.Fprintf(&effective, "%s (%s)\n    %s; default: %s\n%s\n", h.key, h.origin, h.value.syntax, h.initial, wrap(h.meaning()))
		} else {
			fmt.Fprintf(&idle, "    %s\t%s\n", h.key, h.doc)
		}
	}
	return writeColumns(w, effective.String()+
		"Accepted, and reported as unused:\n"+idle.String()+
		"\nOnly when hints are read back:\n"+
		"    "+keyAggregators+"\tthe ranks chosen as aggregators\n"+
		"    "+keyUnused+"\tthe hints that have no effect, and why\n")
}

// WriteTo shows how s is understood, as a hints file that means the same: the
// hints in force in their normal spelling, then the unused ones as comments.
func (s Set) WriteTo(w io.Writer) (int64, error) {
	var rows, text strings.Builder
	for _, key := range slices.Sorted(maps.Keys(s.pairs)) {
		if s.whyUnused(key) == "" {
			fmt.Fprintf(&rows, "%s\t%s\n", key, s.pairs[key])
		}
	}
	if rows.Len() == 0 {
		rows.WriteString("# no hints in force\n")
	}
	if err := writeColumns(&text, rows.String()); err != nil {
		return 0, err
	}
	for _, u := range s.Unused() {
		fmt.Fprintf(&text, "# unused: %s\n", u)
	}
	n, err := io.WriteString(w, text.String())
	return int64(n), err
}

func writeColumns(w io.Writer, text string) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, text); err != nil {
		return err
	}
	return columns.Flush()
}

// wrap indents text and breaks it into lines.
func wrap(text string) string {
	const indent, width = "   ", 80
	done, line := "", indent
	for word := range strings.FieldsSeq(text) {
		if len(line)+len(word) >= width {
			done, line = done+line+"\n", indent
		}
		line += " " + word
	}
	return done + line + "\n"
}
