package sweep

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/storage/modelled"
)

// maxTableRows bounds a workload's table. The CSV has every run.
const maxTableRows = 500

func (s *sweep) layOut() (*page.Page, []chart, error) {
	ranks := "goroutine ranks on " + page.Count(runtime.GOMAXPROCS(0), "core")
	if s.processes > 0 {
		ranks = "MPI ranks"
	}
	var varied []string
	for _, a := range s.Axes {
		varied = append(varied, a.title())
	}
	p := &page.Page{
		Title:    "Collio sweep",
		Subtitle: fmt.Sprintf("Varies %s, with %s of each combination, using %s. File: %s", strings.Join(varied, ", "), page.Count(s.Bench.Reps, "repeat"), ranks, s.fileName()),
	}
	if m, _, err := modelled.Split(s.Bench.File); err == nil {
		p.Modelled = fmt.Sprintf("Every time on this page is modelled, and measures no real storage. The model has %s of %s/s each, and links of %s/s, so %s links fill a node. "+
			"A request costs %s, each further extent %s, and taking over a block of %s from another writer %s.",
			page.Count(m.Nodes, "I/O node"), page.Bytes(m.Node), page.Bytes(m.Link), page.Number(float64(m.Node)/float64(m.Link)),
			page.Time(m.Request), page.Time(m.Extent), page.Bytes(m.Block), page.Time(m.Penalty))
	}
	if cause := s.stopped; cause != nil {
		if errors.Is(cause, context.Canceled) {
			cause = errors.New("it was interrupted")
		}
		p.Warnings = append(p.Warnings, fmt.Sprintf("This sweep is partial, so combinations or repeats are missing: %v.", cause))
	}
	if len(s.workloads) > 1 {
		p.Body = append(p.Body, s.overview())
	}
	var all []chart
	for i, w := range s.workloads {
		topics, charts, err := s.charts(w)
		if err != nil {
			return nil, nil, err
		}
		all = append(all, charts...)
		p.Body = append(p.Body, page.Section{
			ID: sectionID(i), Title: w.title(), Note: page.Bytes(w.points[0].runs[0].Bytes),
			Body: slices.Concat(s.verdict(w), topics, []page.Block{s.table(w)}),
		}.Block())
	}
	return p, all, nil
}

func sectionID(i int) string { return fmt.Sprint("workload-", i+1) }

func (s *sweep) overview() page.Block {
	table := page.Table{Head: []string{"Workload", "Best setting", "Write MiB/s", "Read MiB/s"}, Labels: 2}
	for i, w := range s.workloads {
		best := w.ranked(both)[0]
		table.Add(w.title(), s.describe(best), best.rate(writing).String(), best.rate(reading).String())
		table.Rows[i].Link = sectionID(i)
	}
	return page.Section{ID: "overview", Title: "Overview", Body: []page.Block{table.Block()}}.Block()
}

// verdict says which point is best, how surely, and how to ask for it.
func (s *sweep) verdict(w *workload) []page.Block {
	ranked, label := w.ranked(both), ""
	best, worst := ranked[0], ranked[len(ranked)-1]
	if s.modelled() {
		label = ", modelled"
	}
	speedup := func(over *point) string { return page.Number(over.time(both).median/best.time(both).median) + "×" }
	facts := []page.Fact{
		{Value: page.Number(best.rate(writing).median) + " MiB/s", Label: "write with the best hints" + label},
		{Value: page.Number(best.rate(reading).median) + " MiB/s", Label: "read with the best hints" + label},
		{Value: speedup(worst), Label: "as fast as the worst setting"},
	}
	if baseline := w.find(nil); baseline != nil {
		facts = append(facts, page.Fact{Value: speedup(baseline), Label: "as fast as Collio's defaults"})
	}

	text := fmt.Sprintf("Writing and reading together took the least time with %s.", s.describe(best))
	ties := slices.DeleteFunc(slices.Clone(ranked[1:]), func(p *point) bool { return !p.ties(best) })
	switch {
	case len(best.runs) == 1:
		text += " One repeat gives no spread, so small differences mean nothing."
	case slices.ContainsFunc(ties, func(p *point) bool { return p.at == nil }):
		text += " Its spread overlaps that of Collio's defaults, so these hints may gain nothing."
	case len(ties) > 0:
		text += fmt.Sprintf(" Its spread overlaps that of %s, which may be as good.", page.Count(len(ties), "other setting"))
	}
	for _, m := range []metric{writing, reading} {
		if own := w.ranked(m)[0]; own.time(m).most < best.time(m).least {
			text += fmt.Sprintf(" The %s alone was fastest with %s.", m.name, s.describe(own))
		}
	}
	body := []page.Block{page.Text("%s", text)}
	if len(best.hints) > 0 {
		inGo := slices.Concat([]string{"mpiio.Hints{"}, best.lines("    %q: %q,"), []string{"}"})
		body = append(body, page.Columns(
			page.Note("In the file that COLLIO_HINTS names, for any program:")+page.Code(best.lines("%s %s")...)+
				page.Note("In C:")+page.Code(best.lines("MPI_Info_set(info, %q, %q);")...),
			page.Note("In Go:")+page.Code(inGo...)))
	}
	return []page.Block{page.Facts(facts...), page.Topic("Best hints", body...)}
}

// charts draws a cut through the best point along each axis.
func (s *sweep) charts(w *workload) (topics []page.Block, all []chart, err error) {
	ranked := slices.DeleteFunc(w.ranked(both), func(p *point) bool { return p.at == nil })
	if len(ranked) == 0 {
		return nil, nil, nil
	}
	var varied []int
	for i, a := range s.Axes {
		if len(a.Values) > 1 {
			varied = append(varied, i)
		}
	}
	if len(varied) == 0 {
		varied = []int{0}
	}
	for _, across := range varied {
		c := cut{across: across, lines: -1, through: ranked[0].at}
		var held []string
		for _, other := range varied {
			switch {
			case other == across:
			case c.lines < 0:
				c.lines = other
			default:
				held = append(held, s.Axes[other].title()+" = "+s.Axes[other].Values[c.through[other]])
			}
		}
		var figures []page.Block
		for _, m := range []metric{writing, reading} {
			drawn, err := s.draw(w, c, m)
			if err != nil {
				return nil, nil, err
			}
			all, figures = append(all, drawn), append(figures, page.Figure(drawn.svg, ""))
		}
		note := "The charts show medians, with whiskers from the slowest repeat to the fastest."
		if c.lines >= 0 && len(s.Axes[c.lines].Values) > len(looks) {
			note += fmt.Sprintf(" Only %d values of %s are drawn.", len(looks), s.Axes[c.lines].title())
		}
		if len(held) > 0 {
			note += " Held at their best: " + strings.Join(held, ", ") + "."
		}
		topics = append(topics, page.Topic("By "+s.Axes[across].title(), page.Columns(figures...), page.Note("%s", note)))
	}
	return topics, all, nil
}

func (s *sweep) table(w *workload) page.Block {
	table := page.Table{Labels: len(s.Axes)}
	for _, a := range s.Axes {
		title := a.title()
		if title != a.Key { // a key keeps its spelling
			title = strings.ToUpper(title[:1]) + title[1:]
		}
		table.Head = append(table.Head, title)
	}
	table.Head = append(table.Head, "Write MiB/s", "Read MiB/s")
	if s.modelled() {
		table.Head = append(table.Head, "Write limit MiB/s", "Writers", "Requests", "Shared blocks", "Busiest node")
	}
	ranked := w.ranked(both)
	for _, p := range ranked[:min(len(ranked), maxTableRows)] {
		row := slices.Repeat([]string{"default"}, len(s.Axes))
		for i, at := range p.at {
			row[i] = s.Axes[i].Values[at]
		}
		row = append(row, p.rate(writing).String(), p.rate(reading).String())
		if r := p.runs[0]; r.Modelled != nil {
			m := r.Modelled
			row = append(row, page.Number(float64(r.Bytes)/(1<<20)/max(m.WriteFloor, 1e-9)))
			row = append(append(row, cells(m.Writers, m.Requests, m.SharedBlocks)...), page.Percent(slices.Max(m.NodeBytes), r.Bytes))
		}
		table.Rows = append(table.Rows, page.Row{Cells: row, Marked: p.ties(ranked[0])})
	}
	note := "Fastest first, as median (slowest–fastest). Marked rows are within the spread of the first. " + CSVName + " has every run."
	if s.skipped > 0 {
		note += " Combinations with more aggregators than a pset has ranks were left out."
	}
	if !s.modelled() {
		return page.Topic("All settings", table.Block(), page.Note("%s", note))
	}
	return page.Topic("All settings", table.Block(), page.Note("%s", note), page.Note("%s", w.distortion()))
}

// distortion says how much this machine has added to the model's times.
func (w *workload) distortion() string {
	var excess []float64
	for _, p := range w.points {
		var each []float64
		for _, r := range p.runs {
			each = append(each, r.Write-r.Modelled.WriteFloor)
		}
		excess = append(excess, 1e9*spreadOf(each).median)
	}
	s := spreadOf(excess)
	return fmt.Sprintf("The write limit comes from counts alone: it is the rate if the busiest link or node never idled. Writes took %s to %s longer than that (median %s). "+
		"This is time in which ranks wait for each other, and this machine's own time to open the file, copy and close.", page.Time(s.least), page.Time(s.most), page.Time(s.median))
}
