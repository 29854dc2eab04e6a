package trace

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/collio/collio/fdomain"
)

// Limits of a record. Longer text is cut when it is recorded.
const (
	MaxRanks = 1 << 24
	MaxText  = 1024
	MaxHints = 256
)

var errRecord = errors.New("holds a malformed record")

// coder appends to b, or reads from it. One walk over a record serves both, so
// the two cannot drift apart.
type coder struct {
	b        []byte
	decoding bool
	bad      bool
}

// appendRecord leaves out the run, which only the writer of the trace knows.
func appendRecord(b []byte, r *Record) []byte {
	c := coder{b: b}
	c.record(r)
	return c.b
}

func decodeRecord(b []byte, r *Record) error {
	spans := r.Timeline
	spans.reset()
	*r = Record{Timeline: spans}
	c := coder{b: b, decoding: true}
	c.number(&r.Run, MaxNumber)
	c.record(r)
	if c.bad || len(c.b) > 0 || r.Rank >= r.Ranks {
		return errRecord
	}
	return nil
}

func (c *coder) word(v *uint64) {
	if !c.decoding {
		c.b = binary.AppendUvarint(c.b, *v)
		return
	}
	var n int
	if *v, n = binary.Uvarint(c.b); n <= 0 {
		*v, n, c.bad = 0, len(c.b), true
	}
	c.b = c.b[n:]
}

// number codes a value from 0 to most. It writes one outside as the nearer end.
func (c *coder) number(v *int64, most int64) {
	word := uint64(min(max(*v, 0), most))
	if c.word(&word); word > uint64(most) {
		word, c.bad = 0, true
	}
	if c.decoding {
		*v = int64(word)
	}
}

func (c *coder) numbers(values ...*int64) {
	for _, v := range values {
		c.number(v, MaxNumber)
	}
}

// small is number for a value that is not kept as an int64.
func (c *coder) small(v, most int) int {
	n := int64(v)
	c.number(&n, int64(most))
	return int(min(n, int64(most)))
}

func (c *coder) flag(v *bool) { *v = c.small(direction(*v), 1) == 1 }

func (c *coder) text(s *string) {
	switch n := c.small(len(*s), MaxText); {
	case !c.decoding:
		c.b = append(c.b, (*s)[:n]...)
	case n > len(c.b):
		c.bad = true
	default:
		*s, c.b = string(c.b[:n]), c.b[n:]
	}
}

func (c *coder) record(r *Record) {
	c.word(&r.File[0])
	c.word(&r.File[1])
	c.number(&r.Rank, MaxRanks-1)
	c.number(&r.Ranks, MaxRanks)
	c.flag(&r.Closed)
	c.numbers(&r.Opened, &r.Met, &r.Until)

	c.text(&r.Name)
	c.text(&r.Host)
	c.number(&r.Pset, MaxRanks-1)
	c.numbers(&r.Block, &r.Stage)
	c.flag(&r.Modelled)
	c.hints(&r.Hints)

	c.tally(&r.Tally)
	for p := range r.Timeline.Spans {
		c.spans(&r.Timeline.Spans[p])
	}
}

func (c *coder) hints(m *map[string]string) {
	n := c.small(len(*m), MaxHints)
	if n == 0 {
		return
	}
	keys := make([]string, n)
	if c.decoding {
		*m = make(map[string]string, n)
	} else {
		keys = slices.AppendSeq(keys[:0], maps.Keys(*m))
		slices.Sort(keys)
	}
	for _, key := range keys[:n] {
		value := (*m)[key]
		c.text(&key)
		if c.text(&value); c.decoding {
			(*m)[key] = value
		}
	}
}

func (c *coder) tally(t *Tally) {
	for i := range t.Flows {
		f := &t.Flows[i]
		c.numbers(&f.Collective, &f.Independent, &f.Requests)
		c.sizes(&f.Asked)
		c.sizes(&f.Sent)
	}
	for i := range t.Routes {
		c.numbers(&t.Routes[i])
	}
	for i := range t.Time {
		c.numbers(&t.Time[i])
	}
	d := &t.Largest
	c.numbers(&t.Estimated, &t.Domains, &t.Unaligned, &d.Call, &d.Bytes)
	c.flag(&d.Write)
	d.Route = Route(c.small(int(d.Route), Routes-1))
	c.span(&d.Whole)
	c.span(&d.Own)
}

func (c *coder) span(r *fdomain.Range) {
	c.numbers(&r.Lo, &r.Hi)
	c.bad = c.bad || r.Hi < r.Lo
}

// sizes codes a mask of the classes in use, and then those.
func (c *coder) sizes(s *Sizes) {
	var used int64
	for i, class := range s {
		if class.Count != 0 {
			used |= 1 << i
		}
	}
	c.number(&used, 1<<SizeClasses-1)
	for i := range s {
		if used&(1<<i) != 0 {
			c.numbers(&s[i].Count, &s[i].Bytes)
			c.bad = c.bad || s[i].Count == 0
		}
	}
}

// spans codes each span as the gap before it, its length and its idle time.
func (c *coder) spans(spans *[]Span) {
	n := c.small(len(*spans), MaxSpans)
	if c.decoding {
		*spans = append((*spans)[:0], make([]Span, n)...)
	}
	var end int64
	for i, s := range (*spans)[:n] {
		gap, length, idle := s.Start-end, s.End-s.Start, s.End-s.Start-s.Busy
		c.number(&gap, MaxNumber-end)
		c.number(&length, MaxNumber-end-gap)
		c.number(&idle, length)
		if end += gap + length; c.decoding {
			(*spans)[i] = Span{end - length, end, length - idle}
		}
	}
}
