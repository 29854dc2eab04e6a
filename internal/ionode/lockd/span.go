package lockd

import (
	"cmp"
	"slices"

	"github.com/collio/collio/storage"
)

// imageShift is the distance from a range to its image, where claims are staked.
const imageShift = 1 << 62

// span is the bytes [lo, hi).
type span struct{ lo, hi int64 }

// spanOf folds what lies past the lockable offsets into the last of them. That
// can add a conflict, but never hides one.
func spanOf(e storage.Extent) span {
	const end = imageShift/2 - 1 // the posix driver has locks of its own after the images
	return span{min(e.Offset, end-1), min(e.End(), end)}
}

func (s span) image() span { return span{s.lo + imageShift, s.hi + imageShift} }

func (s span) overlaps(other span) bool { return max(s.lo, other.lo) < min(s.hi, other.hi) }

// without returns the parts of s that none of others covers. It sorts others.
func (s span) without(others []span) (rest []span) {
	slices.SortFunc(others, func(a, b span) int { return cmp.Compare(a.lo, b.lo) })
	for _, o := range others {
		if !s.overlaps(o) {
			continue
		}
		if s.lo < o.lo {
			rest = append(rest, span{s.lo, o.lo})
		}
		s.lo = o.hi
	}
	if s.lo < s.hi {
		rest = append(rest, s)
	}
	return rest
}
