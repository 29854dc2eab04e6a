//go:build clients

package report

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/page/pagetest"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

func show(t *testing.T, run func(path string) error) *pagetest.Tab {
	path := t.TempDir() + "/run.trace"
	t.Setenv(trace.Variable, path)
	require.NoError(t, run(path))
	require.NoError(t, Write(t.Context(), path, path+".html", Options{}))
	return pagetest.Open(t, path+".html")
}

// badlyTuned writes three steps with one rank late, all aggregators in the
// first two psets of four, and domains that ignore the blocks.
func badlyTuned(ctx context.Context, c transport.Comm) error {
	const run, runs = 1000, 100
	hints := mpiio.Hints{
		"collio_placement": "first", "cb_nodes": "12", "collio_align_domains": "disable", "cb_buffer_size": "128K", "cb_nods": "4",
	}
	f, err := mpiio.Open(ctx, c, "modelled://nodes=4@mem://"+oddName, mpiio.Create|mpiio.WriteOnly|mpiio.DeleteOnClose, hints)
	if err != nil {
		return err
	}
	filetype, err := chunkmap.Contiguous(run, chunkmap.Byte)
	if err == nil {
		filetype, err = chunkmap.Resized(filetype, 0, int64(run*c.Size()))
	}
	err = errors.Join(err, f.SetView(ctx, mpiio.View{Displacement: int64(c.Rank() * run), Filetype: filetype}))
	for range 3 {
		if time.Sleep(20 * time.Millisecond); c.Rank() == 21 {
			time.Sleep(300 * time.Millisecond)
		}
		_, failed := f.WriteAll(ctx, mpiio.Slice(make([]byte, run*runs)))
		err = errors.Join(err, failed)
	}
	return errors.Join(err, f.Close(ctx))
}

func TestReportOnABadlyTunedRun(t *testing.T) {
	tab := show(t, func(string) error { return transport.Run(t.Context(), 32, badlyTuned) })
	require.Equal(t, []string{
		"Advice", "Time by phase", "Timeline of each aggregator", "File domains and blocks", "Request sizes before and after aggregation",
		"Balance over psets", "Stragglers", "Hints in force",
	}, tab.Texts("h3"))
	require.Equal(t, []string{"1. mem://" + oddName + " (modelled)"}, tab.Texts("h2"))
	require.Empty(t, tab.Texts("#x"))
	require.Equal(t, "Collio trace report (modelled)", pagetest.Eval[string](tab, "document.title"))
	require.Len(t, tab.Texts(".banner.modelled"), 1)
	require.Len(t, tab.Texts(`svg[aria-label^="Timeline"] g.row`), 12)
	advice := strings.Join(tab.Texts(".points li"), "\n")
	for _, want := range []string{"Rank 21 arrives", "collio_placement even", "collio_align_domains enable", "cb_nods"} {
		require.Contains(t, advice, want)
	}
}

func TestReportOnEveryPattern(t *testing.T) {
	tab := show(t, func(string) error {
		config := bench.Config{Patterns: []string{"all"}, Ranks: 4, Reps: 3, Size: 32 << 20, Element: 8}
		return bench.Run(t.Context(), config, &bench.Printer{Results: io.Discard, Notes: io.Discard})
	})
	require.Empty(t, tab.Texts(".banner"))
	require.Len(t, tab.Texts("#files tbody tr"), len(tab.Texts("h2"))-1)
	require.Len(t, tab.Texts("h3"), 8, "all but the first section are folded")
	tab.Do(chromedp.Click(chromedp.CSS(`a[href="#file-2"]`)))
	require.Eventually(t, func() bool { return len(tab.Texts("h3")) == 16 }, time.Minute, 10*time.Millisecond, "a link unfolds its section")
}

func TestReportOnShortCalls(t *testing.T) {
	tab := show(t, func(string) error {
		config := bench.Config{Patterns: []string{"tiny"}, Ranks: 2, Reps: 1, Size: 1 << 30, Element: 8}
		return bench.Run(t.Context(), config, &bench.Printer{Results: io.Discard, Notes: io.Discard})
	})
	require.Contains(t, tab.Texts(".points")[0], "A collective call moves only 2 KiB")
}

func TestReportOnThousandsOfRanks(t *testing.T) {
	tab := show(t, func(path string) error { return os.WriteFile(path, trace.Encode(healthy(4096)), 0o666) })
	require.Len(t, tab.Texts("g.row"), maxRows)
}
