package aggregator

import (
	"math"

	"github.com/collio/collio/fdomain"
)

// Summary describes the shares that some ranks have in a call. The zero Summary
// is that of no data. It holds no pointer, so it can be sent as it lies.
type Summary struct {
	// Range is the smallest that holds every share.
	Range fdomain.Range
	// Bytes of data lie in about so many Runs of the file.
	Bytes, Runs int64
	extents     int64  // the lengths of the shares' own ranges
	edges       uint64 // the hashes of their ends, less those of their starts

	listed, hostRuns int64 // the bytes that AddRun has had, and an estimate of the runs that hosts make of them
	runEdges         uint64
	sketch           [8]int16

	// Unordered says that a rank reads some bytes twice, or out of order.
	Unordered bool
	// Scattered says that a share is not one piece that another rank can move.
	Scattered bool

	crossed, shuffled          bool // in the order of adding, ranges have met, or gone back
	startsInBlock, endsInBlock bool
}

// largestCombined is the most that a process hands to another for a [Combined] call.
const largestCombined = 64 << 10

// Summarise describes one rank's share: so many bytes and runs within r.
func (p *Planner) Summarise(r fdomain.Range, bytes, runs int64) Summary {
	if bytes == 0 {
		return Summary{}
	}
	return Summary{
		Range: r, Bytes: bytes, Runs: runs, extents: r.Len(), edges: hash(r.Hi) - hash(r.Lo),
		Scattered:     bytes != r.Len() || p.lonely || p.job.Threads == 0 && bytes > largestCombined,
		startsInBlock: p.traits.Contended && r.Lo%p.blockAt(r.Lo) != 0,
		endsInBlock:   p.traits.Contended && r.Hi%p.blockAt(r.Hi) != 0,
	}
}

// hash is SplitMix64's output function.
func hash(offset int64) uint64 {
	z := uint64(offset) + 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// Add adds the shares of other ranks to s. Sums saturate.
func (s *Summary) Add(o *Summary) {
	switch {
	case o.Range.Empty():
	case s.Range.Empty():
		s.Range = o.Range
	default:
		s.crossed, s.shuffled = s.crossed || s.Range.Overlaps(o.Range), s.shuffled || o.Range.Lo < s.Range.Hi
		s.Range = fdomain.Range{Lo: min(s.Range.Lo, o.Range.Lo), Hi: max(s.Range.Hi, o.Range.Hi)}
	}
	s.Bytes += min(o.Bytes, math.MaxInt64-s.Bytes)
	s.Runs += min(o.Runs, math.MaxInt64-s.Runs)
	s.extents += min(o.extents, math.MaxInt64-s.extents)
	s.edges, s.runEdges, s.listed, s.hostRuns = s.edges+o.edges, s.runEdges+o.runEdges, s.listed+o.listed, s.hostRuns+o.hostRuns
	for i, n := range o.sketch {
		s.sketch[i] += n
	}
	s.Unordered, s.Scattered = s.Unordered || o.Unordered, s.Scattered || o.Scattered
	s.crossed, s.shuffled = s.crossed || o.crossed, s.shuffled || o.shuffled
	s.startsInBlock, s.endsInBlock = s.startsInBlock || o.startsInBlock, s.endsInBlock || o.endsInBlock
}

// Interleaved reports whether the shares' ranges may overlap. They are known not
// to if they were added in the order of the file, or if they fill Range: then,
// and but for a collision of 64-bit hashes only then, all inner edges cancel.
// If they may, and it is not sure, adding them in another order can tell.
func (s *Summary) Interleaved() (may, sure bool) {
	fill := s.extents == s.Range.Len() && s.edges == hash(s.Range.Hi)-hash(s.Range.Lo)
	may = s.crossed && !fill
	return may, !may || s.extents >= s.Range.Len()
}
