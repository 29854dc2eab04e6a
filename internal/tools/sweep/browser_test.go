//go:build clients

package sweep

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/page/pagetest"
)

func TestPageOfAModelledSweep(t *testing.T) {
	const name = `modelled://link=16M,node=64M,block=16K@mem://<b id="x">`
	c, out := config(t, name, Aggregators, "1..16", Stage, "16K,128K", Placement, "even,first")
	c.Ranks, c.Bench.Size = []int{32}, 2<<20
	require.NoError(t, Run(t.Context(), c))
	tab := pagetest.Open(t, filepath.Join(c.Out, PageName))

	require.Equal(t, []string{"Best hints", "By aggregators for each pset", "By stage size", "By placement", "All settings"}, tab.Texts("h3"))
	require.Contains(t, tab.Texts(".banner.modelled")[0], "so 4 links fill a node")
	require.Contains(t, tab.Texts(".subtitle")[0], name)
	require.Empty(t, tab.Texts("#x"))
	require.Len(t, tab.Texts("tbody tr"), 5*2*2+1)
	charts := tab.Texts("svg")
	require.Len(t, charts, 6)
	for _, words := range charts {
		require.Contains(t, words, "(modelled)")
	}

	tab.Do(chromedp.Click(chromedp.CSS("pre")))
	selected := pagetest.Eval[string](tab, "getSelection().toString()")
	require.Contains(t, selected, Aggregators)
	require.Contains(t, out.String(), "with\n"+strings.TrimSpace(selected)+"\n#", "one click selects the best hints")
}

func TestPageOfAMeasuredSweep(t *testing.T) {
	c, _ := config(t, t.TempDir()+"/data", "cb_nodes", "1..12+1", Stage, "1K..4M")
	c.Bench.Patterns, c.Bench.Reps = []string{"block3d", "cyclic"}, 1
	require.NoError(t, Run(t.Context(), c))
	tab := pagetest.Open(t, filepath.Join(c.Out, PageName))
	require.Equal(t, []string{"Overview", "block3d on 8 ranks", "cyclic on 8 ranks"}, tab.Texts("h2"))
	require.Empty(t, tab.Texts(".banner, .tag"))
}
