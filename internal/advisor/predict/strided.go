package predict

import (
	"fmt"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
)

// Strided is a regular pattern with given totals, as a trace records them.
type Strided struct {
	Calls, Runs, Run int64 // each rank's calls, the runs in each, and their bytes
	// Density is the share of the bytes in a call's range that the ranks move.
	Density float64
	// Interleaved deals the runs to the ranks in turn. Otherwise each rank has its
	// own stretch of a call's range.
	Interleaved bool
}

// Workload returns the pattern on r.
func (s Strided) Workload(r cost.Ranks) (*Workload, error) {
	if min(s.Calls, s.Runs, s.Run) < 1 || s.Density <= 0 || s.Density > 1 ||
		float64(s.Calls)*float64(s.Runs)*float64(s.Run)*float64(r.Count)/s.Density > bench.MaxSize {
		return nil, fmt.Errorf("the accesses are empty, or spread over more than %s", page.Bytes(int64(bench.MaxSize)))
	}
	w := &Workload{Name: fmt.Sprintf("runs of %s", page.Bytes(s.Run)), Ranks: r, Element: 1}
	w.build = func(shrink float64) (d draft, err error) {
		s := s
		for _, n := range []*int64{&s.Calls, &s.Runs, &s.Run} {
			smaller := max(int64(float64(*n)/max(shrink, 1)), 1)
			shrink, *n = shrink*float64(smaller)/float64(*n), smaller
		}
		ranks, pitch := int64(r.Count), int64(float64(s.Run)/s.Density)
		stride, apart := pitch, pitch*s.Runs
		if s.Interleaved {
			stride, apart = pitch*ranks, pitch
		}
		t, err := chunkmap.HVector(int(s.Runs), int(s.Run), stride, chunkmap.Byte)
		if err == nil {
			t, err = chunkmap.Resized(t, 0, pitch*s.Runs*ranks)
		}
		for rank := range ranks {
			view := mpiio.View{Displacement: rank * apart, Etype: chunkmap.Byte, Filetype: t}
			d.write = append(d.write, bench.Part{View: view, Memtype: chunkmap.Byte, Count: s.Runs * s.Run, Calls: s.Calls, Stride: s.Runs * s.Run})
		}
		d.read = d.write
		return d, err
	}
	return w.finish()
}
