package hierarchy

import (
	"cmp"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

// maxGap is the most of a parcel that is read over, rather than sought over.
const maxGap = 1 << 20

// span is extents that ascend, and lie close together in one parcel.
type span struct {
	parcel  parcel
	extents []bitfile.Extent
}

func (s span) skip() int64 { return s.extents[0].Archive.Skip }

func (s span) length() int64 {
	last := s.extents[len(s.extents)-1]
	return last.Archive.Skip + last.Length - s.skip()
}

// errMoved means that the catalogue has changed under a reader.
var errMoved = errno.Errorf(syscall.EIO, "the file has been migrated again meanwhile")

// spans groups a file's ascending extents into spans of at most limit bytes.
func (m *Manager) spans(id uint64, extents []bitfile.Extent, limit int64) (spans []span, err error) {
	open := map[uint64]int{} // the last span of each parcel
	err = m.DB.View(func(tx *meta.Tx) error {
		for _, whole := range extents {
			for at := whole.Offset; at < whole.End(); at += limit {
				e := whole.Clip(at, at+limit)
				place := e.Archive
				i, seen := open[place.Segment]
				var s span
				if seen {
					s = spans[i]
					if gap := place.Skip - s.skip() - s.length(); 0 <= gap && gap <= maxGap && s.length()+gap+e.Length <= limit {
						spans[i].extents = append(spans[i].extents, e)
						continue
					}
				} else if s.parcel, seen, err = loadParcel(tx, id, place.Segment); !seen {
					return cmp.Or(err, errMoved)
				}
				open[place.Segment] = len(spans)
				spans = append(spans, span{s.parcel, []bitfile.Extent{e}})
			}
		}
		return nil
	})
	return spans, err
}

// sortSpans puts spans in the order of their cartridges and positions, with those
// that must wait for the vault last.
func (m *Manager) sortSpans(spans []span) {
	type place struct {
		replica
		reach tape.Reach
	}
	best := map[uint64]place{}
	for _, s := range spans {
		if _, ok := best[s.parcel.number]; !ok {
			r := m.ranked(s.parcel)[0]
			best[s.parcel.number] = place{r, max(m.reach(r), tape.Suspect)}
		}
	}
	slices.SortStableFunc(spans, func(a, b span) int {
		x, y := best[a.parcel.number], best[b.parcel.number]
		return cmp.Or(cmp.Compare(x.reach, y.reach), cmp.Compare(x.Tier, y.Tier), archive.Compare(x.Location, y.Location), cmp.Compare(a.parcel.number, b.parcel.number))
	})
}
