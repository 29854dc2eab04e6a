package rehearsal

import (
	"cmp"
	"slices"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/storage"
)

// How the S3 driver turns reads into requests for ranges. A test in package
// predict holds these to what the driver does.
const (
	maxRange       = 8 << 20
	parallelRanges = 8
	// A read within smallRead that follows on from others fetches a window, of
	// growth times what was used of the one before.
	smallRead                    = 1 << 20
	growth, minWindow, maxWindow = 8, 64 << 10, 4 << 20
)

// objectRead is one read of an object.
type objectRead struct {
	fdomain.Range
	lane            *lane // nil outside a transfer
	bytes           int64
	ranges, fetched int64 // fetched includes holes
	windowed        bool  // it is copied from a window, which it first fetches if it has ranges
}

func newObjectRead(n *lane, extents []storage.Extent, moved, gap int64) objectRead {
	r := objectRead{Range: fdomain.Range{Lo: extents[0].Offset, Hi: extents[0].Offset}, lane: n}
	var start, end int64 // of the last range
	for _, e := range extents {
		if e.Length = min(e.Length, moved-r.bytes); e.Length == 0 { // the object has ended
			continue
		}
		r.Lo, r.Hi, r.bytes = min(r.Lo, e.Offset), max(r.Hi, e.End()), r.bytes+e.Length
		for at := e.Offset; at < e.End(); at = end {
			if r.ranges == 0 || at < end || at-end > gap || at >= start+maxRange {
				r.ranges, start, end = r.ranges+1, at, at
			}
			next := min(e.End(), start+maxRange)
			r.fetched, end = r.fetched+next-end, next
		}
	}
	return r
}

// priceReads charges a handle's reads of an object. It takes them in the file's
// order, so that the result does not depend on which goroutine came first.
func (l *ledger) priceReads(a *account) {
	slices.SortFunc(a.reads, func(x, y objectRead) int {
		if c := cmp.Compare(x.Lo, y.Lo); c != 0 || x.lane == nil || y.lane == nil {
			return c
		}
		return inOrder(x.lane, y.lane)
	})
	var (
		window       fdomain.Range
		held         bool // or the window only notes what was read
		served, size int64
	)
	for _, r := range a.reads {
		size = max(size, r.Hi)
	}
	for _, r := range a.reads {
		switch {
		case r.Len() > smallRead:
		case held && r.Hi <= window.Hi:
			served, r.windowed, r.ranges, r.fetched = served+r.bytes, true, 0, 0
		case served > 0 && r.Lo <= window.Hi+l.model.Traits.ReadGap && r.Hi > window.Hi:
			window = fdomain.Range{Lo: r.Lo, Hi: max(r.Hi, min(r.Lo+min(max(growth*served, minWindow), maxWindow), size))}
			held, served, r.windowed, r.ranges, r.fetched = true, r.bytes, true, 1, window.Len()
		default:
			window, held, served = r.Range, false, r.bytes
		}
		if r.lane == nil {
			a.seconds += l.fetching(1, r)
			continue
		}
		for i, level := range l.model.Read {
			r.lane.read[i] += l.fetching(level.Width, r)
		}
	}
}

// fetching returns the time in which each of width such reads is done, side by side.
func (l *ledger) fetching(width int, r objectRead) (seconds float64) {
	if p := l.model.Processor; r.windowed {
		seconds = (float64(r.fetched)*p.Fresh + float64(r.bytes)*p.Byte) * p.Crowding(width)
	}
	if r.ranges == 0 {
		return seconds
	}
	ranges, together := float64(r.ranges), min(r.ranges, parallelRanges)
	return seconds + ranges/float64(together)*l.model.Read.Request(width*int(together), 1, float64(r.fetched)/ranges)
}
