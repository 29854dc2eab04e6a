package report

import (
	"bytes"
	"context"
	"encoding/xml"
	"html"
	"math/bits"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/engine/trace"
)

const (
	mib = 1 << 20
	ms  = 1_000_000
	// oddName is a file name that a page could take for markup.
	oddName = `<b id="x">&'</title></svg>.dat`
)

func sizes(count, each int64) (s trace.Sizes) {
	class := &s[bits.Len64(uint64(each))-1]
	class.Count, class.Bytes = count, count*each
	return s
}

// healthy returns the records of a well-tuned write, in which every rank
// aggregates 16 MiB, and four make a pset.
func healthy(ranks int64) []trace.Record {
	records := make([]trace.Record, ranks)
	for rank := range ranks {
		r := &records[rank]
		*r = trace.Record{
			Rank: rank, Ranks: ranks, Closed: true, Opened: 1e18, Met: 2 * ms, Until: 100 * ms,
			Setup: trace.Setup{Name: "field.bin", Host: "n1", Pset: rank / 4, Block: mib, Stage: 4 * mib},
		}
		r.Flows[trace.Write] = trace.Flow{Collective: 1, Asked: sizes(16<<10, 1024), Requests: 4, Sent: sizes(4, 4*mib)}
		r.Routes[trace.TwoPhase], r.Domains = 1, 1
		r.Time = [trace.Phases]int64{trace.Open: ms, trace.CheckIn: ms, trace.Exchange: 18 * ms, trace.Storage: 80 * ms}
		r.Largest = trace.Domain{
			Call: 1, Bytes: ranks * 16 * mib, Write: true,
			Whole: fdomain.Range{Hi: ranks * 16 * mib}, Own: fdomain.Range{Lo: rank * 16 * mib, Hi: (rank + 1) * 16 * mib},
		}
		r.Timeline.Add(trace.Exchange, trace.Span{Start: 2 * ms, End: 100 * ms, Busy: 98 * ms})
		r.Timeline.Add(trace.Storage, trace.Span{Start: 20 * ms, End: 100 * ms, Busy: 80 * ms})
	}
	records[0].Hints = map[string]string{"cb_buffer_size": "4194304"}
	return records
}

func pageOf(content []byte, o Options) (string, error) {
	p, err := build(context.Background(), bytes.NewReader(content), "run.trace", o)
	if err != nil {
		return "", err
	}
	var b strings.Builder
	err = p.Write(&b)
	return b.String(), err
}

var (
	tags     = regexp.MustCompile(`<[^>]*>`)
	pictures = regexp.MustCompile(`(?s)<svg.*?</svg>`)
)

// textOf returns the words of the report on some records, whose pictures must be sound.
func textOf(t *testing.T, records []trace.Record) string {
	p, err := pageOf(trace.Encode(records), Options{})
	require.NoError(t, err)
	for _, svg := range pictures.FindAllString(p, -1) {
		require.NoError(t, xml.Unmarshal([]byte(svg), new(struct{})))
	}
	for _, mistake := range []string{"NaN", "Inf", "%!", "ZgotmplZ", "<b "} {
		require.NotContains(t, p, mistake)
	}
	return html.UnescapeString(tags.ReplaceAllString(p, ""))
}

func TestAHealthyRunGetsEveryTopicAndNoAdvice(t *testing.T) {
	text := textOf(t, healthy(8))
	for _, want := range []string{
		"1 opening of a file, on 1 host; 128 MiB written", "Nothing in these figures calls for a change",
		"Time by phase", "storage: 80 ms (80%)", "Timeline of each aggregator", "pset 1, rank 7: 80 ms in storage, 16 MiB in 4 requests",
		"wrote 128 MiB in 8 file domains, over blocks of 1 MiB. Every edge", "from 1 KiB: 131,072 pieces", "from 4 MiB: 32 pieces",
		"The busiest of 2 psets moves 1 times the mean", "No rank holds the others up", "cb_buffer_size4194304",
	} {
		require.Contains(t, text, want)
	}
	require.NotContains(t, text, "odelled backend")
	require.NotContains(t, text, "incomplete")
}

func TestAdviceFollowsFromTheFigures(t *testing.T) {
	idle := func(r *trace.Record) {
		r.Flows[trace.Write].Requests, r.Flows[trace.Write].Sent, r.Domains, r.Largest.Own = 0, trace.Sizes{}, 0, fdomain.Range{}
		r.Time[trace.Storage], r.Time[trace.Finish] = 0, 80*ms
	}
	small := func(r *trace.Record) { r.Flows[trace.Write].Sent = sizes(4096, 4096) }
	for want, change := range map[string]func(*trace.Record){
		"Rank 5 arrives 200 ms late in all.*collio_dispatch eager": func(r *trace.Record) {
			if r.Rank != 5 {
				r.Time[trace.CheckIn] += 200 * ms
			}
		},
		"Pset 0 moves 100% of the bytes.*collio_placement even collio_pset_aggregators 2": func(r *trace.Record) {
			if r.Pset == 1 {
				idle(r)
			}
		},
		"8 of 8 file domains begin inside a block of 1 MiB.*cb_block_size 1MiB": func(r *trace.Record) { r.Unaligned = 1 },
		"collio_align_domains enable": func(r *trace.Record) {
			r.Unaligned, r.Hints = 1, map[string]string{"collio_align_domains": "disable"}
		},
		"Each rank writes its own part.*romio_cb_write enable": func(r *trace.Record) { r.Unaligned, r.Routes = 1, [trace.Routes]int64{trace.Alone: 1} },
		"32,768 pieces of 4 KiB.*Most calls are independent":   func(r *trace.Record) { small(r); r.Flows[trace.Write].Independent = 4096 },
		"moves only 32 KiB on all ranks together":              func(r *trace.Record) { small(r); r.Flows[trace.Write].Collective = 4096 },
		"a stage, which is 4 KiB. Try cb_buffer_size":          func(r *trace.Record) { small(r); r.Stage = 4096 },
		"leave holes in the file":                              small,
		"Storage moves 512 MiB for the 128 MiB":                func(r *trace.Record) { r.Flows[trace.Read].Sent = sizes(12, 4*mib) },
		"Only 2 of 8 ranks reach storage.*collio_pset_aggregators 2": func(r *trace.Record) {
			if r.Rank%4 != 0 {
				idle(r)
			}
		},
		"Rank 6 takes 4 times as long.*pset 1": func(r *trace.Record) {
			if r.Rank == 6 {
				r.Time[trace.Storage] *= 4
			}
		},
		"exchanging runs of 8 B": func(r *trace.Record) { r.Flows[trace.Write].Asked, r.Time[trace.Exchange] = sizes(2*mib, 8), 500*ms },
		"Syncs take 90%":         func(r *trace.Record) { r.Time[trace.Sync] = 900 * ms },
		"Keep the file open":     func(r *trace.Record) { r.Time[trace.Open] = 900 * ms },
		"no effect: cb_nods":     func(r *trace.Record) { r.Hints = map[string]string{"collio_unused": "cb_nods"} },
	} {
		records := healthy(8)
		for i := range records {
			change(&records[i])
		}
		_, advice, _ := strings.Cut(textOf(t, records), "Advice")
		advice, _, _ = strings.Cut(advice, "Time by phase")
		require.Regexp(t, `\A.*`+want+`.*\z`, strings.TrimSpace(advice), "this, and nothing else")
	}
}

func TestHostsWithWrongClocksAreAligned(t *testing.T) {
	records := healthy(8)
	for i := range records[4:] {
		records[4+i].Host, records[4+i].Opened = "n2", 1e18-3600e9
	}
	require.Contains(t, textOf(t, records), "from open to close100 ms")
}

func TestOpeningsThatAreAlikeShareASection(t *testing.T) {
	var records []trace.Record
	for i := range int64(3 + maxListed) {
		opening := healthy(2)
		for k := range opening {
			r := &opening[k]
			if r.Run = i; i < 3 {
				r.Name, r.Modelled, r.Time[trace.Storage] = oddName, true, (i+1)*1000*ms
			} else {
				r.Name, r.Closed = strings.Repeat("x", int(i)), i != 7
			}
		}
		records = append(records, opening...)
	}
	text := textOf(t, records)
	for _, want := range []string{
		"1. " + oddName + " (modelled) 32 MiB written, 2 ranks, the median of 3 openings alike", "in Collio, mean rank, modelled2.02 s",
		"measure no real storage", "Of 201 rows, the first 200 are listed", "The figures of 1 opening are incomplete",
	} {
		require.Contains(t, text, want)
	}
	require.Equal(t, maxDetailed, strings.Count(text, "Hints in force"))

	p, err := pageOf(trace.Encode(records), Options{Match: ".dat"})
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(p, "Hints in force"))
}

func TestThePageOfManyRanksStaysSmall(t *testing.T) {
	p, err := pageOf(trace.Encode(healthy(4000)), Options{})
	require.NoError(t, err)
	require.Contains(t, p, "the busiest 256 of 4000")
	require.Less(t, len(p), 400<<10)
}

func TestOccupancy(t *testing.T) {
	var line trace.Timeline
	line.Add(trace.Exchange, trace.Span{Start: 10, End: 30, Busy: 20})
	line.Add(trace.Storage, trace.Span{Start: 15, End: 30, Busy: 15})
	line.Add(trace.Finish, trace.Span{Start: 30, End: 70, Busy: 10})
	require.Equal(t, [][trace.Phases]float64{{}, {trace.Exchange: 0.5, trace.Storage: 0.5}, {trace.Storage: 1}, {trace.Finish: 0.25}}, occupancy(&line, 0, 40, 4))
}

func TestRefusalsLeaveNoPage(t *testing.T) {
	dir, whole := t.TempDir(), trace.Encode(healthy(8))
	report := func(content []byte, out string, o Options) error {
		require.NoError(t, os.WriteFile(dir+"/trace", content, 0o666))
		return Write(t.Context(), dir+"/trace", dir+out, o)
	}
	cut := whole[:len(whole)-20]
	require.ErrorContains(t, report(cut, "/page", Options{}), "is cut short (--partial reports on the 7 records before that)")
	require.ErrorContains(t, report(whole[:30], "/page", Options{Partial: true}), "no record lies before that")
	require.ErrorContains(t, report([]byte("<html>"), "/page", Options{Partial: true}), "not a trace")
	require.ErrorContains(t, report(trace.Encode(nil), "/page", Options{}), "opened no file")
	require.ErrorContains(t, report(whole, "/page", Options{Match: "other"}), `no file in the trace has "other"`)
	require.ErrorContains(t, report(whole, "/./trace", Options{}), "is the trace itself")
	require.ErrorContains(t, report(trace.Encode(append(healthy(2), healthy(3)...)), "/page", Options{}), "disagree")
	require.ErrorContains(t, Write(t.Context(), dir, dir+"/page", Options{}), "not a regular file")
	require.NoFileExists(t, dir+"/page")

	require.NoError(t, report(cut, "/page", Options{Partial: true}))
	p, err := os.ReadFile(dir + "/page")
	require.NoError(t, err)
	require.Contains(t, string(p), "This report is partial")
}

// absurd returns records whose figures have nothing to do with each other.
func absurd(seed uint64) []trace.Record {
	random := rand.New(rand.NewPCG(seed, 0))
	number := func() int64 {
		return []int64{0, 1, trace.MaxNumber, random.Int64N(1 << random.IntN(62))}[random.IntN(4)]
	}
	span := func() fdomain.Range { a, b := number(), number(); return fdomain.Range{Lo: min(a, b), Hi: max(a, b)} }
	records := healthy(1 + random.Int64N(5))
	for i := range records {
		r := &records[i]
		r.Name, r.Host, r.Hints = oddName, oddName[:i+3], map[string]string{oddName: oddName, "collio_unused": oddName}
		f := &r.Flows[random.IntN(2)]
		class := random.IntN(trace.SizeClasses)
		for _, v := range []*int64{
			&r.Opened, &r.Met, &r.Until, &r.Pset, &r.Block, &r.Stage, &r.Estimated, &r.Domains, &r.Unaligned, &r.Largest.Bytes, &f.Collective, &f.Requests,
			&f.Asked[class].Count, &f.Asked[class].Bytes, &f.Sent[class].Count, &f.Sent[class].Bytes, &r.Time[random.IntN(trace.Phases)], &r.Routes[random.IntN(trace.Routes)],
		} {
			if random.IntN(2) == 0 {
				*v = number()
			}
		}
		r.Largest.Whole, r.Largest.Own = span(), span()
		s := span()
		r.Timeline.Add(trace.Phase(random.IntN(trace.Phases)), trace.Span{Start: s.Lo, End: s.Hi, Busy: number()})
		if random.IntN(8) == 0 {
			r.Tally = trace.Tally{}
		}
	}
	return records
}

func FuzzAnySoundTraceGivesAPage(f *testing.F) {
	seeds := uint64(100)
	if testing.Short() {
		seeds = 20
	}
	for seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) { require.Contains(t, textOf(t, absurd(seed)), oddName) })
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	in := bytes.NewReader(trace.Encode(healthy(1)))
	_, err := build(ctx, in, "", Options{})
	require.ErrorIs(t, err, context.Canceled)
}
