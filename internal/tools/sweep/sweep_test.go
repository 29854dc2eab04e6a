package sweep

import (
	"context"
	"encoding/csv"
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

func TestLists(t *testing.T) {
	for text, want := range map[string]string{
		"1..64": "1 2 4 8 16 32 64", "3 , 1..5,": "3 1 2 4 5", "8..32+8": "8 16 24 32", "1..100*10": "1 10 100", "7..7": "7",
	} {
		a, err := ParseAxis(" CB_Nodes", text)
		require.NoError(t, err)
		require.Equal(t, Axis{"cb_nodes", strings.Fields(want)}, a)
	}
	a, err := ParseAxis(Stage, "64k..1M*4,1048576,1.5m")
	require.NoError(t, err)
	require.Equal(t, []string{"64KiB", "256KiB", "1MiB", "1536KiB"}, a.Values)
	a, err = ParseAxis("collio_aggregator_list", "0,1; 0,8")
	require.NoError(t, err)
	require.Equal(t, []string{"0,1", "0,8"}, a.Values)

	for text, want := range map[string]string{
		"": "no value", "8..1": "go upward", "0..4": "go upward", "1..8*1": "never gets", "1..8+0": "never gets", "1..": "not a number",
		"1...4": "not a number", "1..8000P+1": "more than 256", "many": "cb_nodes", "0": "cb_nodes",
		"1-4": "try 1..4", "-4": "cb_nodes",
	} {
		_, err := ParseAxis("cb_nodes", text)
		require.ErrorContains(t, err, want, text)
	}
	_, err = ParseAxis("cb_nods", "1,2")
	require.ErrorContains(t, err, "nearest known hint is cb_nodes")
	_, err = ParseCounts("4,0")
	require.ErrorContains(t, err, "not a positive")
}

func FuzzParseAxis(f *testing.F) {
	f.Add("1..64,3")
	f.Add("64K..8000P*4;1..9+2")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := ParseAxis(Stage, text); err == nil {
			require.LessOrEqual(t, len(a.Values), MaxValues)
			again, err := ParseAxis(Stage, strings.Join(a.Values, ","))
			require.NoError(t, err)
			require.Equal(t, a, again)
		}
	})
}

func TestCellsStayText(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+a": "'+a", "-a": "'-a", "@a": "'@a", "  =a": "  '=a", "\t=a": `\t=a`, "a\n=b": `a\n=b`, `a;"=b`: `a;"'=b`, "a=b-c": "a=b-c",
	} {
		require.Equal(t, want, asText(cell))
	}
}

func TestShownValues(t *testing.T) {
	require.Equal(t, []int{0, 1, 2}, shownValues(3, 1))
	require.Equal(t, []int{0, 2, 3, 6, 8, 10, 12, 14}, shownValues(15, 3))
}

const fastModel = "modelled://link=1G,node=8G,request=0,extent=0,penalty=0,block=4K@mem://"

// config returns a small sweep. axes are keys and lists in turn.
func config(t *testing.T, file string, axes ...string) (Config, *strings.Builder) {
	out := new(strings.Builder)
	c := Config{
		Bench: bench.Config{Patterns: []string{"block3d"}, Reps: 2, Size: 256 << 10, Element: 8, File: file},
		Ranks: []int{8}, Out: filepath.Join(t.TempDir(), "out"), Results: out, Notes: out,
	}
	for ; len(axes) > 0; axes = axes[2:] {
		a, err := ParseAxis(axes[0], axes[1])
		require.NoError(t, err)
		c.Axes = append(c.Axes, a)
	}
	return c, out
}

func outputs(t *testing.T, c Config) (rows []map[string]string, page string) {
	content, err := os.ReadFile(filepath.Join(c.Out, CSVName))
	require.NoError(t, err)
	table, err := csv.NewReader(strings.NewReader(string(content))).ReadAll()
	require.NoError(t, err)
	for _, cells := range table[1:] {
		row := map[string]string{}
		for i, cell := range cells {
			row[table[0][i]] = cell
		}
		rows = append(rows, row)
	}
	content, err = os.ReadFile(filepath.Join(c.Out, PageName))
	require.NoError(t, err)
	return rows, string(content)
}

func TestSettingsReachTheRuns(t *testing.T) {
	c, out := config(t, fastModel+"a", Aggregators, "1,2,5", Placement, "even,first", Align, "enable,disable")
	c.Bench.Patterns, c.Bench.Size, c.SVG = []string{"contig"}, 250_000, true
	require.NoError(t, Run(t.Context(), c))
	rows, page := outputs(t, c)
	require.Len(t, rows, 2*(2*2*2+1), "5 aggregators do not fit a pset of 4")
	for _, row := range rows {
		require.Equal(t, "modelled", row["times"])
		if row[Aggregators] == "" {
			require.Equal(t, "8", row["writers"], "by default, ranks that do not interleave go alone")
			continue
		}
		require.Equal(t, map[string]string{"1": "2", "2": "4"}[row[Aggregators]], row["writers"], row)
		require.Equal(t, row[Placement] == "first", row["least_node_bytes"] == "0", row)
		require.Equal(t, row[Align] == "enable", row["shared_blocks"] == "0", row)
	}
	require.Contains(t, page, "<title>Collio sweep (modelled)</title>")
	require.Contains(t, page, "were left out")

	charts, err := filepath.Glob(c.Out + "/*.svg")
	require.NoError(t, err)
	require.Len(t, charts, 6)
	for _, path := range charts {
		svg, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, xml.Unmarshal(svg, new(struct{})))
		require.Contains(t, string(svg), "(modelled)</text>")
		require.Contains(t, page, string(svg))
	}

	require.Contains(t, out.String(), "# contig on 8 ranks, modelled: at best")
	require.NoError(t, os.WriteFile(c.Out+"/hints", []byte(out.String()), 0o666))
	t.Setenv("COLLIO_HINTS", c.Out+"/hints")
	set, err := hints.FromEnvironment()
	require.NoError(t, err, "the output is a hints file")
	require.Empty(t, set.Unused())
}

func TestARealFileWithAnOddName(t *testing.T) {
	const name = `=1+1,"<b>".dat`
	t.Chdir(t.TempDir())
	c, _ := config(t, name)
	c.Ranks, c.Bench.Patterns, c.Bench.Reps = []int{1, 2}, []string{"tiny", "cyclic"}, 1
	require.NoError(t, Run(t.Context(), c))
	rows, page := outputs(t, c)
	require.Len(t, rows, 2*((1+2)*4+2))
	require.Equal(t, [2]string{"measured", "'" + name}, [2]string{rows[0]["times"], rows[0]["file"]})
	require.NotContains(t, page, "<b>")
	require.NotContains(t, page, "(modelled)")
	require.NoFileExists(t, name)
}

func TestTheBestPointAndItsRivals(t *testing.T) {
	runs := func(seconds ...float64) (results []bench.Result) {
		for _, s := range seconds {
			results = append(results, bench.Result{Bytes: 12 << 20, Write: s, Read: s / 2})
		}
		return results
	}
	w := &workload{pattern: "hard", ranks: 4, points: []point{
		{at: []int{0}, runs: runs(0.5, 9, 8)}, // one lucky run does not win
		{at: []int{1}, runs: runs(3, 1, 2), hints: map[string]string{"cb_nodes": "2"}},
		{at: []int{2}, runs: runs(4, 5, 6)},
		{runs: runs(6, 6, 6)},
	}}
	s := &sweep{Config: Config{Axes: []Axis{{"cb_nodes", []string{"1", "2", "3"}}}}, workloads: []*workload{w}}
	require.Equal(t, "# hard on 4 ranks: at best 6 MiB/s written and 12 MiB/s read, with\ncb_nodes 2\n", s.summary())
	p, _, err := s.layOut()
	require.NoError(t, err)
	for _, want := range []string{"least time with cb_nodes = 2. Its spread overlaps that of 1 other setting", "6 (4–12)", "defaults</dt><dd>3×", "setting</dt><dd>4×"} {
		require.Contains(t, p.Body[0], want)
	}
}

func TestMistakesAreRefusedBeforeAnyRun(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"varied twice":                   func(c *Config) { c.Axes = append(c.Axes, c.Axes...) },
		"both varied and fixed":          func(c *Config) { c.Bench.Hints = map[string]string{Aggregators: "1"} },
		"nothing is left to vary":        func(c *Config) { c.Axes, c.Bench.Hints = nil, map[string]string{Aggregators: "1", Stage: "1M"} },
		"more than 10000 combinations":   func(c *Config) { c.Ranks = make([]int, MaxPoints) },
		"evne":                           func(c *Config) { c.Axes = append(c.Axes, Axis{Placement, []string{"even", "evne"}}) },
		"more aggregators than a pset":   func(c *Config) { c.Ranks = []int{2} },
		"no pattern":                     func(c *Config) { c.Bench.Patterns = []string{"x"} },
		"--reps 0":                       func(c *Config) { c.Bench.Reps = 0 },
		`parameter "link"`:               func(c *Config) { c.Bench.File = "modelled://link=0@mem://a" },
		"cannot create":                  func(c *Config) { c.Bench.File = c.Out + "/missing/data" },
		"not a directory":                func(c *Config) { c.Out = "sweep.go/out" },
		"cannot run 2000000 ranks: choo": func(c *Config) { c.Ranks = []int{2_000_000} },
	} {
		c, _ := config(t, fastModel+"b", Aggregators, "2,4")
		c.Progress = func(int, int) { t.Errorf("%s: the sweep has begun", want) }
		change(&c)
		require.ErrorContains(t, Run(t.Context(), c), want)
		require.NoDirExists(t, c.Out)
	}
}

func TestAnInterruptedSweepKeepsWhatItHas(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c, out := config(t, fastModel+"c", Aggregators, "1..4", Persistent, "enable,disable")
	c.Progress = func(done, _ int) {
		if done == 3 {
			cancel()
		}
	}
	require.ErrorIs(t, Run(ctx, c), context.Canceled)
	rows, page := outputs(t, c)
	require.Len(t, rows, 3)
	require.Contains(t, page, "This sweep is partial")
	require.Contains(t, out.String(), "partial")
}
