package datatype

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/collio/collio/internal/layout/chunk"
)

// Indexed is MPI_Type_indexed: block i is lens[i] items of t at item displs[i].
func Indexed[L, D Integer](lens []L, displs []D, t *Def) (*Def, error) {
	return table[L, D]{op: "indexed", lens: lens, displs: displs}.build(t)
}

// HIndexed is [Indexed] with displacements in bytes.
func HIndexed[L, D Integer](lens []L, displs []D, t *Def) (*Def, error) {
	return table[L, D]{op: "hindexed", lens: lens, displs: displs, inBytes: true}.build(t)
}

// IndexedBlock is [Indexed] with blockLen items in every block.
func IndexedBlock[D Integer](blockLen int64, displs []D, t *Def) (*Def, error) {
	return table[int64, D]{op: "indexed block", equal: true, blockLen: blockLen, displs: displs}.build(t)
}

// HIndexedBlock is [IndexedBlock] with displacements in bytes.
func HIndexedBlock[D Integer](blockLen int64, displs []D, t *Def) (*Def, error) {
	return table[int64, D]{op: "hindexed block", equal: true, blockLen: blockLen, displs: displs, inBytes: true}.build(t)
}

// table is the arguments of an indexed constructor. The slices are borrowed.
type table[L, D Integer] struct {
	op       string
	lens     []L
	displs   []D
	blockLen int64 // stands for lens if equal
	equal    bool
	inBytes  bool
}

func (a *table[L, D]) length(i int) int64 {
	if a.equal {
		return a.blockLen
	}
	return int64(a.lens[i])
}

func (a table[L, D]) build(t *Def) (*Def, error) {
	switch {
	case t == nil:
		return nil, missing(a.op, "the type")
	case a.blockLen < 0:
		return nil, negative(a.op, "blockLen", a.blockLen)
	case !a.equal && len(a.lens) != len(a.displs):
		return nil, mismatch(a.op, "lens", len(a.lens), "displs", len(a.displs))
	}
	lens, bad := packLens(a.lens)
	if bad >= 0 {
		return nil, negative(a.op, fmt.Sprintf("lens[%d]", bad), a.length(bad))
	}
	s, err := a.compile(t)
	if err != nil {
		return nil, err
	}
	list := &blockList{op: a.op, inBytes: a.inBytes, child: t, shape: s, count: len(a.displs), blockLen: a.blockLen, lens: lens}
	if t.Size() == 0 || t.extent() == 0 {
		list.displs = make([]int64, len(a.displs))
		for i, at := range a.displs {
			list.displs[i] = int64(at)
		}
	}
	return derive(a.op, s, t, list.rebuild)
}

// packLens returns lens as varints and -1, or the index of a negative length.
func packLens[L Integer](lens []L) (packed []byte, bad int) {
	packed = make([]byte, len(lens))
	short := 0
	for ; short < len(lens) && uint64(lens[short]) < 0x80; short++ {
		packed[short] = byte(lens[short])
	}
	if short == len(lens) {
		return packed, -1
	}
	size := short
	for i, n := range lens[short:] {
		if n < 0 {
			return nil, short + i
		}
		size += (bits.Len64(uint64(n)|1) + 6) / 7
	}
	packed = append(make([]byte, 0, size), packed[:short]...)
	for _, n := range lens[short:] {
		packed = binary.AppendUvarint(packed, uint64(n))
	}
	return packed, -1
}

func (a *table[L, D]) compile(t *Def) (shape, error) {
	unit := t.extent()
	if a.inBytes {
		unit = 1
	}
	s := emptyShape()
	if t.Size() > 0 && len(a.displs) > 0 {
		m, err := chunk.Indexed(t.m, t.extent(), a.lens, a.blockLen, a.displs, unit)
		if err != nil {
			return s, compileError(a.op, err)
		}
		s.m = m
		s.inherit(t)
	}
	var o outline
	if s.m.Size() > 0 && s.m.Ordered() {
		// The items ascend, so the first and the last decide everything, and
		// the map's bounds say where those are.
		lo, hi := s.m.Bounds()
		itemLo, itemHi := t.m.Bounds()
		o.place(&t.shape, 1, 0, o.Sub(lo, itemLo))
		if s.m.Size() > t.Size() {
			o.place(&t.shape, 1, 0, o.Sub(hi, itemHi))
		}
	} else {
		for i, at := range a.displs {
			if n := a.length(i); n > 0 {
				o.place(&t.shape, n, t.extent(), o.Mul(int64(at), unit))
			}
		}
	}
	if o.Overflow {
		return s, overflow(a.op)
	}
	s.order, s.bounds = o.order, o.bounds
	return s, nil
}

// inherit sets what follows from s's map being made of items of t.
func (s *shape) inherit(t *Def) {
	if size := s.m.Size(); size > 0 {
		s.align, s.signature = t.align, t.signature.times(size/t.Size())
	}
}

// blockList is what an indexed type keeps in order to be built again at another
// scale: about a byte for each block. The map alone is not enough, as it joins
// blocks that abut, and those part again when items shrink.
type blockList struct {
	op      string
	inBytes bool
	child   *Def
	shape   shape

	count    int
	blockLen int64
	lens     []byte  // varints; empty if every block has blockLen items
	displs   []int64 // only if the map cannot tell: the child's size or extent is 0
}

func (l *blockList) rebuild(t *Def) (*Def, error) {
	if old := l.child; t.m == old.m && t.bounds == old.bounds && t.order == old.order {
		s := l.shape
		s.inherit(t)
		return derive(l.op, s, t, l.rebuild)
	}
	a := table[int64, int64]{op: l.op, inBytes: l.inBytes, lens: make([]int64, l.count), displs: l.displs}
	packed := l.lens
	for i := range a.lens {
		n, width := binary.Uvarint(packed)
		a.lens[i], packed = l.blockLen+int64(n), packed[width:]
	}
	if a.displs == nil {
		a.displs = l.displacements(a.lens)
	}
	return a.build(t)
}

// displacements finds each block in the map by its first byte.
func (l *blockList) displacements(lens []int64) []int64 {
	displs := make([]int64, len(lens))
	all := chunk.Span{Map: l.shape.m, To: l.shape.m.Size()}
	var data int64
	for i, n := range lens {
		if n == 0 {
			continue
		}
		displs[i] = all.Offset(data) - l.child.first
		if !l.inBytes {
			displs[i] /= l.child.extent()
		}
		data += n * l.child.Size()
	}
	return displs
}
