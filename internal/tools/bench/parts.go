package bench

import (
	"cmp"
	"fmt"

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
}

// Parts returns every rank's part in one pattern, for the predictor.
func Parts(name string, size int64, elementSize, ranks int) ([]Part, error) {
	chosen, _, err := Config{Patterns: []string{name}, Reps: 1, Size: size, Element: elementSize}.check()
	if err != nil {
		return nil, err
	}
	if len(chosen) != 1 {
		return nil, fmt.Errorf("%q is not one pattern", name)
	}
	p := &problem{size: size, element: element(elementSize), ranks: ranks}
	p.local.count = ranks
	etype, err := p.element.datatype()
	if err != nil {
		return nil, err
	}
	parts := make([]Part, ranks)
	for rank := range parts {
		s, err := chosen[0].plan(p, rank)
		if err == nil {
			parts[rank], err = s.part(etype, rank, ranks)
		}
		if err != nil {
			return nil, err
		}
	}
	return parts, nil
}

func (s *share) part(etype chunkmap.Type, rank, ranks int) (p Part, err error) {
	p = Part{
		View: mpiio.View{Displacement: s.displacement, Etype: etype}, Memtype: etype, Count: cmp.Or(s.piece, s.cells),
		Calls: s.calls, Offset: int64(rank) * s.piece, Stride: int64(ranks) * s.piece,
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
