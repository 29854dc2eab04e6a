package datatype

import "github.com/collio/collio/internal/layout/chunk"

// shape is everything about a typemap that can be computed from the shapes of
// its parts, so that no question asked of a type has to visit its elements.
type shape struct {
	m *chunk.Map
	order
	bounds
	align     int64 // the largest of its elements' alignments, at least 1
	signature signature
}

// bounds are explicit if marked. Otherwise they mean nothing until Def.finish.
type bounds struct {
	lb, ub int64
	marked bool
}

// order describes the sequence of displacements. It is zero for no elements.
type order struct {
	first, last int64
	unsorted    bool // some displacement is below the one before it
}

func (b bounds) extent() int64 { return b.ub - b.lb }

func emptyShape() shape {
	return shape{m: chunk.Block(0), align: 1, signature: noElements}
}

// outline accumulates the bounds and the order of a sequence of blocks.
type outline struct {
	chunk.Checked
	order
	bounds
	started bool
}

// place appends count copies of s, stride apart, from displacement at.
func (o *outline) place(s *shape, count, stride, at int64) {
	hasData := s.m.Size() > 0
	if count == 0 || !hasData && !s.marked {
		return
	}
	end := o.Add(at, o.Mul(count-1, stride))
	if s.marked {
		lb, ub := o.Add(min(at, end), s.lb), o.Add(max(at, end), s.ub)
		if o.marked {
			lb, ub = min(lb, o.lb), max(ub, o.ub)
		}
		o.bounds = bounds{lb, ub, true}
	}
	if !hasData {
		return
	}
	first := o.Add(at, s.first)
	if !o.started {
		o.first, o.last, o.started = first, first, true
	}
	// last-first is within the true extent, which is known to fit.
	if s.unsorted || first < o.last || count > 1 && stride < s.last-s.first {
		o.unsorted = true
	}
	o.last = o.Add(end, s.last)
}

// block is count copies of a shape, stride apart, from displacement at.
type block struct {
	*shape
	count, stride, at int64
}

// builder composes shapes and keeps the first error, so that a constructor
// reads as its formula. After an error it returns empty shapes.
type builder struct {
	chunk.Checked
	op  string
	err error
}

func (b *builder) failed() error {
	switch {
	case b.Overflow:
		return overflow(b.op)
	case b.err != nil:
		return compileError(b.op, b.err)
	}
	return nil
}

func (b *builder) keep(m *chunk.Map, err error) *chunk.Map {
	if err == nil {
		return m
	}
	if b.err == nil {
		b.err = err
	}
	return chunk.Block(0)
}

func (b *builder) repeat(s shape, count, stride int64) shape {
	return b.join(block{&s, count, stride, 0})
}

// join returns the shape of blocks in sequence.
func (b *builder) join(blocks ...block) shape {
	joined := emptyShape()
	if b.Overflow || b.err != nil {
		return joined
	}
	var o outline
	parts, displs := make([]*chunk.Map, 0, len(blocks)), make([]int64, 0, len(blocks))
	for _, k := range blocks {
		o.place(k.shape, k.count, k.stride, k.at)
		if k.count == 0 || k.m.Size() == 0 {
			continue
		}
		parts = append(parts, b.keep(chunk.Repeat(k.m, k.count, k.stride)))
		displs = append(displs, k.at)
		joined.align = max(joined.align, k.align)
		joined.signature = joined.signature.then(k.signature.times(k.count))
	}
	switch {
	case len(parts) == 1 && displs[0] == 0:
		joined.m = parts[0]
	case len(parts) == 1:
		joined.m = b.keep(chunk.Shift(parts[0], displs[0]))
	case len(parts) > 1:
		joined.m = b.keep(chunk.Concat(parts, displs))
	}
	joined.order, joined.bounds = o.order, o.bounds
	b.Overflow = o.Overflow
	return joined
}

// derive is the function derive, unless a step has failed.
func (b *builder) derive(s shape, child *Def, again func(*Def) (*Def, error)) (*Def, error) {
	if err := b.failed(); err != nil {
		return nil, err
	}
	return derive(b.op, s, child, again)
}
