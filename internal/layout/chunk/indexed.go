package chunk

import (
	"fmt"
	"math"
)

type integer interface{ ~int | ~int32 | ~int64 }

// Indexed returns the map whose block i is lens[i] copies of m, extent apart,
// at displs[i]*unit. If lens is nil, every block is blockLen copies. It keeps
// neither slice. The displacement of an empty block is ignored.
func Indexed[L, D ~int | ~int32 | ~int64](m *Map, extent int64, lens []L, blockLen int64, displs []D, unit int64) (*Map, error) {
	if lens != nil && len(lens) != len(displs) {
		return nil, fmt.Errorf("%w: %d block lengths but %d displacements", ErrInvalid, len(lens), len(displs))
	}
	if len(displs) == 0 {
		return emptyMap, nil
	}
	x := index[L, D]{elem: m, extent: extent, lens: lens, blockLen: blockLen, displs: displs, unit: unit}
	if step, ok := x.regular(); ok {
		return x.vector(step)
	}
	return x.irregular()
}

// index is the arguments of Indexed.
type index[L, D integer] struct {
	elem                   *Map
	lens                   []L
	displs                 []D
	extent, blockLen, unit int64
}

func (x *index[L, D]) count(i int) int64 {
	if x.lens == nil {
		return x.blockLen
	}
	return int64(x.lens[i])
}

// regular reports whether the blocks have one length, not zero, and one step
// between their displacements. It gives up at the first that differs.
func (x *index[L, D]) regular() (step int64, ok bool) {
	var c Checked
	count := x.count(0)
	for i := 1; i < len(x.displs); i++ {
		diff := c.Sub(int64(x.displs[i]), int64(x.displs[i-1]))
		if i > 1 && diff != step || x.count(i) != count {
			return 0, false
		}
		step = diff
	}
	return step, !c.Overflow && count > 0 && x.elem.Size() > 0
}

func (x *index[L, D]) vector(step int64) (*Map, error) {
	var c Checked
	origin := c.Add(x.elem.origin, c.Mul(int64(x.displs[0]), x.unit))
	stride := c.Mul(step, x.unit)
	if c.Overflow {
		return nil, ErrOverflow
	}
	block, err := newRepeat(x.elem.root, x.count(0), x.extent)
	if err != nil {
		return nil, err
	}
	n, err := newRepeat(block, int64(len(x.displs)), stride)
	if err != nil {
		return nil, err
	}
	return place(n, origin)
}

func (x *index[L, D]) irregular() (*Map, error) {
	var b builder
	elem := x.elem.root
	// In the usual case each block is one run, and no node is made for it.
	solid := elem.kind == blockKind && (elem.size == x.extent || x.lens == nil && x.blockLen == 1)
	if solid {
		// The slack is for the closing entries of a list that has to be split.
		b.open = make(runList, 0, len(x.displs)+len(x.displs)/1024+1)
	}
	repeats := make(map[int64]*node)
	for i := 0; i < len(x.displs); i++ {
		count := x.count(i)
		if count < 0 {
			return nil, fmt.Errorf("%w: block %d has the negative length %d", ErrInvalid, i, count)
		}
		if count == 0 || elem.size == 0 {
			continue
		}
		at := b.math.Add(x.elem.origin, b.math.Mul(int64(x.displs[i]), x.unit))
		if solid {
			length := b.math.Mul(count, elem.size)
			if b.math.Overflow {
				return nil, ErrOverflow
			}
			b.addRun(at, length)
			i = x.extend(&b, i, at)
			continue
		}
		block := repeats[count]
		if block == nil {
			var err error
			if block, err = newRepeat(elem, count, x.extent); err != nil {
				return nil, err
			}
			repeats[count] = block
		}
		b.add(block, at)
	}
	return b.finish()
}

// extend does what builder.addRun would for the blocks after block i, which was
// just added at offset at, for as long as they fit in the open list. It returns
// the last block that it took. Factors of 32 bits need no overflow checks, and
// whether a run merges with the last is not a branch, since it is often a coin toss.
func (x *index[L, D]) extend(b *builder, i int, at int64) int {
	anchor, elemSize, unit := int64(x.displs[i]), x.elem.root.size, x.unit
	if len(b.open) == 0 || !fits32(elemSize) || !fits32(unit) || !fits32(anchor>>31) {
		return i
	}
	list, used := b.open[:cap(b.open)], len(b.open)
	base, size, end, edges, backward := at-b.origin, b.size, b.end, b.edges, b.backward
	lens, count := x.lens, x.blockLen
	displs := x.displs[:min(len(x.displs), i+1+len(list)-used)]
	for i++; i < len(displs); i++ {
		if i < len(lens) {
			count = int64(lens[i])
		}
		if count == 0 {
			continue
		}
		steps := int64(displs[i]) - anchor
		offset, length := base+steps*unit, count*elemSize
		if uint64((steps-math.MinInt32)|(offset-math.MinInt32))>>32|uint64(count|(size+length))>>31 != 0 {
			break
		}
		list[used].set(offset, size)
		gap := offset - end
		used += int(uint64(gap|-gap) >> 63)
		backward |= gap
		size += length
		end = offset + length
		edges |= offset | end
	}
	b.open, b.size, b.end, b.edges, b.backward = list[:used], size, end, edges, backward
	return i - 1
}
