package sweep

import (
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/tools/bench"
)

// writeCSV writes a row for each run. The baseline's settings are empty.
func (s *sweep) writeCSV(out io.Writer) error {
	head := []string{"times", "file", "pattern", "ranks", "bytes"}
	for _, a := range s.Axes {
		head = append(head, asText(a.Key))
	}
	head = append(head, "repeat", "write_s", "read_s", "write_mib_s", "read_mib_s")
	times := "measured"
	if s.modelled() {
		times = "modelled"
		head = append(head, "write_floor_s", "read_floor_s", "requests", "writers", "shared_blocks", "least_node_bytes", "most_node_bytes")
	}
	rows := [][]string{head}
	for _, w := range s.workloads {
		for _, p := range w.points {
			settings := make([]string, len(s.Axes))
			for i, at := range p.at {
				settings[i] = asText(s.Axes[i].Values[at])
			}
			for repeat, r := range p.runs {
				rows = append(rows, slices.Concat(
					[]string{times, asText(s.fileName()), w.pattern}, cells(r.Ranks, r.Bytes), settings, cells(repeat+1), figures(&r)))
			}
		}
	}
	return csv.NewWriter(out).WriteAll(rows)
}

func figures(r *bench.Result) []string {
	size := float64(r.Bytes) / (1 << 20)
	row := cells(r.Write, r.Read, size/r.Write, size/r.Read)
	if m := r.Modelled; m != nil {
		row = append(row, cells(m.WriteFloor, m.ReadFloor, m.Requests, m.Writers, m.SharedBlocks, slices.Min(m.NodeBytes), slices.Max(m.NodeBytes))...)
	}
	return row
}

func cells(numbers ...any) (row []string) {
	for _, n := range numbers {
		if v, ok := n.(float64); ok {
			n = strconv.FormatFloat(v, 'g', 7, 64)
		}
		row = append(row, fmt.Sprint(n))
	}
	return row
}

// asText keeps a spreadsheet from taking a cell for a formula, by an apostrophe
// before any sign that starts one. Where the list separator is a semicolon, a
// cell may start after one of those too.
func asText(s string) string {
	var b strings.Builder
	starts := true
	for _, r := range page.Printable(s) {
		if starts && strings.ContainsRune("=+-@＝＋－＠", r) {
			b.WriteByte('\'')
		}
		b.WriteRune(r)
		starts = r == ';' || starts && (r == ' ' || r == '"')
	}
	return b.String()
}
