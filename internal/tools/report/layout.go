package report

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
)

func layOut(name string, s *survey, kinds []*kind, damage error) *page.Page {
	_, read := s.total.Flows[trace.Read].Asked.Total()
	_, written := s.total.Flows[trace.Write].Asked.Total()
	p := &page.Page{
		Title: "Collio trace report",
		Subtitle: fmt.Sprintf("%s: %s of a file, on %s; %s written and %s read.",
			name, page.Count(len(s.openings), "opening"), page.Count(len(s.hosts), "host"), page.Bytes(written), page.Bytes(read)),
	}
	if s.modelled > 0 {
		p.Modelled = "The files marked as modelled were on a modelled backend. Their times follow from the model's parameters, and measure no real storage."
	}
	if damage != nil {
		p.Warnings = append(p.Warnings, fmt.Sprintf("This report is partial: %v.", damage))
	}
	if n := s.unfinished(); n > 0 {
		p.Warnings = append(p.Warnings, fmt.Sprintf("The figures of %s are incomplete: some ranks did not close the file, or ran without %s.", page.Count(n, "opening"), trace.Variable))
	}
	if len(kinds) > 1 {
		p.Body = append(p.Body, overview(kinds))
	}
	for i, k := range kinds[:min(len(kinds), maxDetailed)] {
		p.Body = append(p.Body, k.section(i))
	}
	return p
}

func sectionID(i int) string { return fmt.Sprint("file-", i+1) }

func overview(kinds []*kind) page.Block {
	var total float64
	for _, k := range kinds {
		total += k.time
	}
	table := page.Table{Head: []string{"#", "File", "Ranks", "Opened", "Written", "Read", "Calls a rank", "Mean run", "Time each", "Share of time"}, Labels: 2}
	for i, k := range kinds[:min(len(kinds), maxListed)] {
		o := k.typical
		table.Add(fmt.Sprint(i+1), o.title(), humanize.Comma(o.size), page.Count(k.count, "time"), page.Bytes(o.bytes[trace.Write]), page.Bytes(o.bytes[trace.Read]),
			page.Number(ratio(trace.Sum(o.calls[0], o.calls[1]), o.size)),
			page.Bytes(ratio(trace.Sum(o.bytes[0], o.bytes[1]), trace.Sum(o.runs[0], o.runs[1]))), page.Time(ratio(o.time, o.size)), page.Percent(k.time, total))
		if k.detail != nil {
			table.Rows[i].Link = sectionID(i)
		}
	}
	note := "Openings with the same name, hints, calls and bytes share a row. Time is what the mean rank spent inside Collio."
	if len(kinds) > maxDetailed {
		note += fmt.Sprintf(" Of %s, the first %d are listed and the first %d have a section; --match chooses others.",
			page.Count(len(kinds), "row"), len(table.Rows), maxDetailed)
	}
	return page.Section{ID: "files", Title: "Files", Body: []page.Block{table.Block(), page.Note("%s", note)}}.Block()
}

// title names the file. A model's parameters are long, so they are left out.
func (o *opening) title() string {
	name := o.name.Value()
	if !o.modelled {
		return name
	}
	if head, inner, ok := strings.Cut(name, "@"); ok && strings.HasPrefix(head, "modelled://nodes=") {
		name = inner
	}
	return name + " (modelled)"
}

func (k *kind) section(i int) page.Block {
	d := k.detail
	var did []string
	for direction, verb := range []string{"read", "written"} {
		if bytes := d.bytes[direction]; bytes > 0 {
			did = append(did, page.Bytes(bytes)+" "+verb)
		}
	}
	did = append(did, page.Count(d.size, "rank"))
	if k.count > 1 {
		did = append(did, fmt.Sprintf("the median of %d openings alike", k.count))
	}
	body := []page.Block{d.facts()}
	if d.modelled {
		body = append(body, page.Note("In full: %s", d.name.Value()))
	}
	advice := page.Text("Nothing in these figures calls for a change.")
	if points := d.advice(); len(points) > 0 {
		advice = page.Points(points...)
	}
	body = append(body, page.Topic("Advice", advice),
		d.timeByPhase(), d.timelines(), d.domains(), d.requestSizes(), d.balance(), d.lateness(), d.hintsInForce())
	return page.Section{ID: sectionID(i), Title: fmt.Sprintf("%d. %s", i+1, d.title()), Note: strings.Join(did, ", "), Folded: i > 0, Body: body}.Block()
}

func (d *detail) facts() page.Block {
	_, time := meanTime(d.all)
	f, label := d.both(), ""
	_, bytes := f.Asked.Total()
	if d.modelled {
		label = ", modelled"
	}
	calls, route := trace.Sum(f.Collective, f.Independent), "none"
	if most := slices.Max(d.Routes[:]); most > 0 {
		route = [trace.Routes]string{
			trace.TwoPhase: "two-phase", trace.Errand: "one for all", trace.Alone: "each alone", trace.InTurn: "in turn",
		}[slices.Index(d.Routes[:], most)]
	}
	return page.Facts(
		page.Fact{Value: page.Time(time), Label: "in Collio, mean rank" + label},
		page.Fact{Value: page.Bytes(1e9*ratio(bytes, time)) + "/s", Label: "throughput" + label},
		page.Fact{Value: page.Time(d.elapsed), Label: "from open to close" + label},
		page.Fact{Value: page.Number(ratio(calls, len(d.all))), Label: "calls a rank, " + page.Percent(f.Collective, calls) + " collective"},
		page.Fact{Value: humanize.Comma(int64(len(d.requesters))), Label: "of " + page.Count(len(d.all), "rank") + " reached storage"},
		page.Fact{Value: route, Label: "usual route of a collective call"},
	)
}

func (d *detail) hintsInForce() page.Block {
	const title = "Hints in force"
	keys := slices.Sorted(maps.Keys(d.hints))
	if len(keys) == 0 {
		return page.Topic(title, page.Text("The trace has none: the file could not be opened, or the records of its rank 0 are missing."))
	}
	var halves []page.Block
	for half := range slices.Chunk(keys, (len(keys)+1)/2) {
		table := page.Table{Head: []string{"Hint", "Value"}, Labels: 2}
		for _, key := range half {
			table.Add(key, d.hints[key])
		}
		halves = append(halves, table.Block())
	}
	return page.Topic(title, page.Columns(halves...))
}
