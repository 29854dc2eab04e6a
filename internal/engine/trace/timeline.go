package trace

// MaxSpans is the most spans that a timeline keeps for one phase.
const MaxSpans = 256

// Span says that a rank spent Busy of the time [Start, End) in some phase.
type Span struct{ Start, End, Busy int64 }

// Timeline says when a rank was in each phase. Unlike [Tally.Time], the spans
// of a phase include any Storage that went on during it. A timeline that fills
// up joins neighbouring spans, so it covers any stretch of time in bounded space.
type Timeline struct {
	Spans [Phases][]Span // in order, and not overlapping

	grain [Phases]int64 // spans that fit in this much time are joined
}

// Add adds a span, which is expected to be later than the others of its phase.
func (t *Timeline) Add(p Phase, s Span) {
	if s.End <= s.Start || s.Busy <= 0 {
		return
	}
	spans := joined(t.Spans[p], s, t.grain[p])
	for len(spans) > MaxSpans {
		// Any two neighbours now cover more than a grain, so at most half remain.
		extent := spans[len(spans)-1].End - spans[0].Start
		t.grain[p] = max(t.grain[p]+t.grain[p]/2, extent/(MaxSpans/4)+1)
		all := spans
		spans = spans[:0]
		for _, s := range all {
			spans = joined(spans, s, t.grain[p])
		}
	}
	t.Spans[p] = spans
}

func joined(spans []Span, s Span, grain int64) []Span {
	for len(spans) > 0 {
		last := spans[len(spans)-1]
		if s.Start >= last.End && s.End-last.Start > grain {
			break
		}
		s = Span{min(s.Start, last.Start), max(s.End, last.End), Sum(s.Busy, last.Busy)}
		spans = spans[:len(spans)-1]
	}
	s.Busy = min(s.Busy, s.End-s.Start)
	return append(spans, s)
}

func (t *Timeline) reset() {
	for p := range t.Spans {
		t.Spans[p], t.grain[p] = t.Spans[p][:0], 0
	}
}
