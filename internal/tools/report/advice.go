package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
)

const (
	smallPiece   = 64 << 10 // a request below this is mostly overhead
	manyRequests = 64
	// Smaller blocks are a page cache's, where sharing one costs next to nothing.
	lockedBlock = 32 << 10
	// Findings about time are not worth acting on below this, in nanoseconds.
	worthwhile = 5e6
)

// rules each look for one kind of trouble, and return nil if it is absent.
var rules = []func(*detail) *page.Point{
	adviseOnStragglers, adviseOnBalance, adviseOnAlignment, adviseOnRequests, adviseOnSieving,
	adviseOnAggregators, adviseOnSlowRank, adviseOnShortRuns, adviseOnOverheads, adviseOnUnusedHints,
}

func (d *detail) advice() (points []page.Point) {
	for _, rule := range rules {
		if p := rule(d); p != nil {
			points = append(points, *p)
		}
	}
	return points
}

func found(format string, args ...any) *page.Point {
	return &page.Point{Finding: fmt.Sprintf(format, args...)}
}

func remedy(p *page.Point, text string, hints ...string) *page.Point {
	p.Remedy, p.Hints = text, hints
	return p
}

func adviseOnStragglers(d *detail) *page.Point {
	late, wait := d.stragglers()
	_, total := meanTime(d.all)
	if len(late) == 0 || float64(wait) < max(total/4, worthwhile) {
		return nil
	}
	p := found("Rank %d arrives %s late in all, and the median rank spends %s waiting for others to check in.",
		late[0].number, page.Time(late[0].late), page.Time(wait))
	const balance = "Even out the work before each call, or overlap the wait with a nonblocking call."
	if d.hints["collio_dispatch"] == "eager" {
		return remedy(p, balance)
	}
	return remedy(p, balance+" To let the others write without the late ranks, set", "collio_dispatch eager")
}

func adviseOnBalance(d *detail) *page.Point {
	most := slices.MaxFunc(d.psets, func(a, b pset) int { return cmp.Compare(a.bytes, b.bytes) })
	f := d.both()
	_, bytes := f.Sent.Total()
	mean := ratio(bytes, len(d.psets))
	if float64(most.bytes) <= 1.25*mean+float64(most.requesters)*float64(d.block) {
		return nil
	}
	p := found("Pset %d moves %s of the bytes, although there are %d psets.", most.number, page.Percent(most.bytes, bytes), len(d.psets))
	if d.Routes[trace.TwoPhase] == 0 {
		return remedy(p, "The ranks reach storage without aggregators. Collective calls spread the load over the psets if you set",
			"romio_cb_write enable", "romio_cb_read enable")
	}
	return remedy(p, "Its way to storage limits the whole call. Give every pset as many aggregators as the others, and drop any list of them:",
		"collio_placement even", fmt.Sprint("collio_pset_aggregators ", (len(d.requesters)-1)/len(d.psets)+1))
}

func adviseOnAlignment(d *detail) *page.Point {
	if d.Unaligned == 0 {
		return nil
	}
	p := found("%s of %s file domains begin inside a block of %s, so two ranks write to that block.",
		humanize.Comma(d.Unaligned), humanize.Comma(d.Domains), page.Bytes(d.block))
	const why = "A file system that locks whole blocks makes them take turns."
	switch {
	case d.Routes[trace.TwoPhase] == 0 && d.block < lockedBlock:
		return nil
	case d.Routes[trace.TwoPhase] == 0:
		return remedy(p, why+" Each rank writes its own part here; aggregators would write whole blocks:", "romio_cb_write enable")
	case d.hints["collio_align_domains"] == "disable":
		return remedy(p, why+" Align the domains:", "collio_align_domains enable")
	}
	return remedy(p, why+" Align the domains to the file's own blocks:", "cb_block_size "+hints.FormatSize(d.block))
}

func adviseOnRequests(d *detail) *page.Point {
	f := d.both()
	pieces, bytes := f.Sent.Total()
	_, asked := f.Asked.Total()
	if pieces < manyRequests || ratio(bytes, pieces) >= smallPiece {
		return nil
	}
	p := found("Storage is asked for %s of %s on average.", page.Count(pieces, "piece"), page.Bytes(ratio(bytes, pieces)))
	perCall := ratio(asked, f.Collective) * float64(len(d.all))
	switch {
	case f.Independent > f.Collective && len(d.all) > 1:
		return remedy(p, "Most calls are independent. Collective ones (WriteAll, MPI_File_write_all) let Collio merge the ranks' pieces.")
	case f.Independent > f.Collective:
		return remedy(p, "Move more in each call.")
	case perCall < 2*smallPiece:
		return remedy(p, fmt.Sprintf("A collective call moves only %s on all ranks together. Describe many calls' data with one view, and move it in one.", page.Bytes(perCall)))
	case d.Routes[trace.TwoPhase] == 0:
		return remedy(p, "The ranks go to storage by themselves. Aggregators would merge their pieces:", "romio_cb_write enable", "romio_cb_read enable")
	case d.stage <= smallPiece:
		return remedy(p, fmt.Sprintf("No request is larger than a stage, which is %s. Try", page.Bytes(d.stage)), "cb_buffer_size 4MiB")
	case ratio(asked, d.Domains) < smallPiece:
		return remedy(p, fmt.Sprintf("Each call is spread over %s. Fewer would make larger requests:", page.Count(len(d.requesters), "aggregator")),
			fmt.Sprint("collio_pset_aggregators ", max(len(d.requesters)/len(d.psets)/4, 1)))
	case pieces/2 > f.Requests:
		return remedy(p, "The calls leave holes in the file, which aggregation cannot close. Store together what is moved together.")
	}
	return nil
}

func adviseOnSieving(d *detail) *page.Point {
	f := d.both()
	_, asked := f.Asked.Total()
	_, sent := f.Sent.Total()
	if asked == 0 || ratio(sent, asked) < 3 {
		return nil
	}
	return remedy(found("Storage moves %s for the %s that the program asked for.", page.Bytes(sent), page.Bytes(asked)),
		"The rest is holes, moved along to save requests. If the storage is short of bandwidth, compare with", "romio_ds_read disable", "romio_ds_write disable")
}

func adviseOnAggregators(d *detail) *page.Point {
	const enough = 8 // for each pset
	time, total := meanTime(d.requesters)
	each := len(d.requesters) / len(d.psets)
	if d.Routes[trace.TwoPhase] == 0 || each == 0 || each >= enough || 4*len(d.requesters) > len(d.all) || time[trace.Storage] < max(total/2, worthwhile) {
		return nil
	}
	return remedy(found("Only %d of %d ranks reach storage, and they spend %s of their time there.", len(d.requesters), len(d.all), page.Percent(time[trace.Storage], total)),
		"More aggregators help unless the storage itself is the limit; collio sweep finds the best number. Try", fmt.Sprint("collio_pset_aggregators ", 2*each))
}

func adviseOnSlowRank(d *detail) *page.Point {
	k, factor := d.slowRank()
	if k == nil || k.time[trace.Storage] < worthwhile {
		return nil
	}
	return remedy(found("Rank %d takes %s times as long for each byte in storage as the median rank.", k.number, page.Number(factor)),
		fmt.Sprintf("If that happens in every run, look at its host (%s) and at the I/O node of pset %d.", k.host.Value(), k.pset))
}

func adviseOnShortRuns(d *detail) *page.Point {
	const shortRun = 64
	f := d.both()
	runs, bytes := f.Asked.Total()
	time, total := meanTime(d.requesters)
	if ratio(bytes, runs) > shortRun || time[trace.Exchange] < max(total/2, worthwhile) {
		return nil
	}
	return remedy(found("The aggregators spend %s of their time exchanging runs of %s.", page.Percent(time[trace.Exchange], total), page.Bytes(ratio(bytes, runs))),
		"A decomposition that gives each rank longer runs of the file would cost less to rearrange.")
}

func adviseOnOverheads(d *detail) *page.Point {
	time, total := meanTime(d.all)
	switch fixed := time[trace.Open] + time[trace.Control]; {
	case time[trace.Sync] > max(total/2, worthwhile):
		return remedy(found("Syncs take %s of the time.", page.Percent(time[trace.Sync], total)), "Sync only where the data must survive a crash.")
	case fixed > max(total/2, worthwhile):
		return remedy(found("Opening, closing and setting up take %s of the time.", page.Percent(fixed, total)), "Keep the file open, and put more in each file.")
	}
	return nil
}

func adviseOnUnusedHints(d *detail) *page.Point {
	unused := strings.TrimSpace(d.hints["collio_unused"])
	if unused == "" {
		return nil
	}
	return remedy(found("Some hints have no effect:"), unused+".")
}
