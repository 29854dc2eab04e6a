package datatype

import "github.com/collio/collio/internal/layout/chunk"

// Resized is MPI_Type_create_resized: t with explicit bounds, which stick to
// every type made from it. Like any byte displacement, they are the same in
// every representation.
func Resized(t *Def, lb, extent int64) (*Def, error) {
	const op = "resized"
	if t == nil {
		return nil, missing(op, "the type")
	}
	b := builder{op: op}
	s := t.shape
	s.bounds = bounds{lb, b.Add(lb, extent), true}
	return b.derive(s, t, func(t *Def) (*Def, error) { return Resized(t, lb, extent) })
}

// Dup is MPI_Type_dup: a derived type equal to t, without its tag.
func Dup(t *Def) *Def {
	d := &Def{shape: t.shape, name: t.name, depth: t.depth, element: t.element, child: t}
	if t.IsBasic() {
		d.name = "dup"
	} else if t.child != nil && t.child.depth == t.depth {
		// t is itself a duplicate. Skipping it keeps chains of them flat.
		d.child = t.child
	}
	d.rebuild = func(s *Scale) (*Def, error) { return s.Layout(d.child) }
	return d
}

// WithBounds returns d with the lower bound and extent that an MPI library
// reports for it, which may differ from the standard's. Unlike [Resized], this
// describes memory and the native representation only, leaving the layout in
// every other as it was, and it does not make the bounds sticky.
func (d *Def) WithBounds(lb, extent int64) (*Def, error) {
	var c chunk.Checked
	ub := c.Add(lb, extent)
	switch {
	case c.Overflow:
		return nil, overflow(d.name)
	case lb == d.lb && ub == d.ub:
		return d, nil
	}
	forced := Dup(d)
	forced.lb, forced.ub, forced.tag = lb, ub, d.tag
	return forced, nil
}

// WithTag returns a type equal to d that carries tag, such as the MPI handle it
// was decoded from. A basic type stays basic, so a representation's functions
// find the tag on the elements of any type made from it.
func (d *Def) WithTag(tag any) *Def {
	var tagged *Def
	if d.IsBasic() {
		tagged = NewBasic(d.name, d.kind, d.Size(), d.align, d.external)
	} else {
		tagged = Dup(d)
	}
	tagged.tag = tag
	return tagged
}
