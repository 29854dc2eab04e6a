package bench

import (
	"cmp"
	"fmt"
	"math"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

// Part is the calls that one rank makes in a pattern, without their data.
type Part struct {
	View mpiio.View
	// Each call moves Count items of Memtype.
	Memtype      chunkmap.Type
	Count, Calls int64
	// Call i is at Offset + i*Stride, in etypes.
	Offset, Stride int64
	// If Shift is not 0, each call has a new view, Shift bytes after the last.
	Shift int64
}

// Call returns the displacement of the view in call i, in bytes, the call's offset
// in that view, in etypes, and its length, in bytes.
func (p *Part) Call(i int64) (displacement, offset, length int64) {
	return p.View.Displacement + i*p.Shift, p.Offset + i*p.Stride, p.Count * p.Memtype.Size()
}

// Description is a pattern on some ranks, without its data.
type Description struct {
	Name string
	// The ranks make the same calls on each of Files files, of Bytes each.
	Files int
	Bytes int64

	pattern pattern
	problem *problem
	etype   chunkmap.Type
}

// Describe returns one pattern as [Run] would move it. For irregular and climate
// it lists every rank's runs, in time and memory in proportion to the size. The
// cost of the others depends on neither the size nor, to speak of, the ranks.
func Describe(name string, size int64, elementSize, ranks int) (*Description, error) {
	chosen, _, err := Config{Patterns: []string{name}, Reps: 1, Size: size, Element: elementSize}.check()
	switch {
	case err != nil:
		return nil, err
	case len(chosen) != 1:
		return nil, fmt.Errorf("%q is not one pattern", name)
	case ranks < 1 || ranks > math.MaxInt32:
		return nil, fmt.Errorf("%d ranks are out of range (use 1 to %d)", ranks, math.MaxInt32)
	}
	p := chosen[0]
	d := &Description{Name: p.name, Files: p.files(size), pattern: p, problem: &problem{size: size, element: p.element(elementSize), ranks: ranks}}
	d.problem.local.count = ranks
	s, err := p.plan(d.problem, 0)
	if err != nil {
		return nil, err
	}
	d.Bytes = s.total * int64(d.problem.element)
	d.etype, err = d.problem.element.datatype()
	return d, err
}

// Part builds one rank's types. It takes constant time, or for irregular and
// climate time for that rank's own runs. Goroutines may call it at once.
func (d *Description) Part(rank int) (Part, error) {
	if rank < 0 || rank >= d.problem.ranks {
		return Part{}, fmt.Errorf("there is no rank %d among %d", rank, d.problem.ranks)
	}
	s, err := d.pattern.plan(d.problem, rank)
	if err != nil {
		return Part{}, err
	}
	return s.part(d.etype)
}

// unpriced names the patterns that the predictor would get wrong, and why.
var unpriced = map[string]string{
	"variables": "a new view for each call",
	"snapshots": "a new file for each call",
	"climate":   "its flat list of runs",
}

// Parts returns every rank's part in one pattern, for the predictor.
func Parts(name string, size int64, elementSize, ranks int) ([]Part, error) {
	if what, ok := unpriced[cleanName(name)]; ok {
		return nil, fmt.Errorf("cannot predict %s: the model has no cost for %s (measure it with collio bench or collio sweep)", name, what)
	}
	d, err := Describe(name, size, elementSize, ranks)
	if err != nil {
		return nil, err
	}
	parts := make([]Part, ranks)
	for rank := range parts {
		if parts[rank], err = d.Part(rank); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

func (s *share) part(etype chunkmap.Type) (p Part, err error) {
	p = Part{
		View: mpiio.View{Displacement: s.displacement, Etype: etype}, Memtype: etype, Count: cmp.Or(s.piece, s.cells),
		Calls: s.calls, Offset: s.offset, Stride: s.stride, Shift: s.shift,
	}
	if s.noView { // the one that a file opens with
		p.View.Etype = chunkmap.Byte
	}
	if s.filetype != nil {
		p.View.Filetype, err = s.filetype(etype)
	}
	if s.memtype != nil && err == nil {
		p.Count = 1
		p.Memtype, err = s.memtype(etype)
	}
	return p, err
}
