package bitfile

import (
	"iter"
	"slices"
	"sort"
)

// Place is where a copy of an extent begins. A zero Segment means no copy.
type Place struct {
	Segment uint64
	Skip    int64
}

// Extent is a range of a bitfile that has been written. A range with no extent
// is a hole, and reads as zeros; an extent with no place on disk is not a hole.
type Extent struct {
	Offset, Length int64
	// Stamp names the write that gave the range its bytes, and stays the same
	// when they are moved. So whoever has copied a range knows that it has not
	// changed meanwhile if it still has its stamp.
	Stamp   uint64
	Disk    Place
	Archive Place // its Segment is the number of a parcel, which has the copies
}

// End returns the offset after the extent's last byte.
func (e Extent) End() int64 { return e.Offset + e.Length }

func (e *Extent) places() [2]*Place { return [...]*Place{&e.Disk, &e.Archive} }

// clip returns the part of e in [lo, hi), which must overlap it.
func (e Extent) clip(lo, hi int64) Extent {
	if ahead := lo - e.Offset; ahead > 0 {
		e.Offset, e.Length = lo, e.Length-ahead
		for _, p := range e.places() {
			if p.Segment != 0 {
				p.Skip += ahead
			}
		}
	}
	e.Length = min(e.Length, hi-e.Offset)
	return e
}

// maxLeaf bounds what one insertion has to move.
const maxLeaf = 128

// extentList holds sorted extents that do not overlap, in leaves that are never
// empty. Two levels suffice because a list is flushed before it grows long.
type extentList struct {
	leaves [][]Extent
	count  int
}

// find locates the first extent that ends after offset. If there is none, leaf
// is the number of leaves.
func (l *extentList) find(offset int64) (leaf, index int) {
	leaf = sort.Search(len(l.leaves), func(i int) bool {
		return l.leaves[i][len(l.leaves[i])-1].End() > offset
	})
	if leaf < len(l.leaves) {
		in := l.leaves[leaf]
		index = sort.Search(len(in), func(i int) bool { return in[i].End() > offset })
	}
	return leaf, index
}

// within yields the extents' parts in [lo, hi), in order.
func (l *extentList) within(lo, hi int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		for leaf, index := l.find(lo); leaf < len(l.leaves); leaf, index = leaf+1, 0 {
			for _, e := range l.leaves[leaf][index:] {
				if e.Offset >= hi || !yield(e.clip(lo, hi)) {
					return
				}
			}
		}
	}
}

// insert adds an extent that overlaps none.
func (l *extentList) insert(e Extent) {
	l.count++
	if len(l.leaves) == 0 {
		l.leaves = append(l.leaves, []Extent{e})
		return
	}
	leaf, index := l.find(e.Offset)
	if leaf == len(l.leaves) {
		leaf--
		index = len(l.leaves[leaf])
	}
	in := slices.Insert(l.leaves[leaf], index, e)
	l.leaves[leaf] = in
	if len(in) >= maxLeaf {
		l.leaves[leaf] = in[:maxLeaf/2]
		l.leaves = slices.Insert(l.leaves, leaf+1, append(make([]Extent, 0, maxLeaf), in[maxLeaf/2:]...))
	}
}

// remove makes [lo, hi) a hole. If removed is not nil, it is told what was there.
func (l *extentList) remove(lo, hi int64, removed func(Extent)) {
	var first, last Extent
	leaf, index := l.find(lo)
	for leaf < len(l.leaves) && l.leaves[leaf][index].Offset < hi {
		in := l.leaves[leaf]
		if first.Length == 0 {
			first = in[index]
		}
		end := index
		for ; end < len(in) && in[end].Offset < hi; end++ {
			if last = in[end]; removed != nil {
				removed(last.clip(lo, hi))
			}
		}
		l.count -= end - index
		if end-index == len(in) {
			l.leaves = slices.Delete(l.leaves, leaf, leaf+1)
		} else {
			l.leaves[leaf] = slices.Delete(in, index, end)
			leaf++
		}
		index = 0
	}
	if first.Length > 0 && first.Offset < lo {
		l.insert(first.clip(first.Offset, lo))
	}
	if last.End() > hi {
		l.insert(last.clip(hi, last.End()))
	}
}
