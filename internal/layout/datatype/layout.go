package datatype

// Scale gives types the sizes that they have in one file representation.
type Scale struct {
	size func(basic *Def) (int64, error)
}

// NewScale returns the scale in which each basic type has the given size.
func NewScale(size func(basic *Def) (int64, error)) *Scale { return &Scale{size} }

// layout is an entry in a type's list of its layouts, one for each scale used.
type layout struct {
	scale *Scale
	def   *Def
	next  *layout
}

// Layout returns d as it lies in a file (MPI 4, section 14.5.1): the type that
// the same constructor calls would build if basic types had the scale's sizes
// and no alignment. Displacements given in items scale; those in bytes do not.
//
// The result is kept with d, so a repeated call costs nothing and a part that
// is shared within d is scaled once.
func (s *Scale) Layout(d *Def) (*Def, error) {
	for l := d.layouts.Load(); l != nil; l = l.next {
		if l.scale == s {
			return l.def, nil
		}
	}
	scaled, err := s.build(d)
	if err != nil {
		return nil, err
	}
	// Racing callers may each add an entry; the entries are equivalent.
	for l := (&layout{scale: s, def: scaled}); ; {
		if l.next = d.layouts.Load(); d.layouts.CompareAndSwap(l.next, l) {
			return scaled, nil
		}
	}
}

func (s *Scale) build(d *Def) (*Def, error) {
	if !d.IsBasic() {
		return d.rebuild(s)
	}
	size, err := s.size(d)
	if err != nil {
		return nil, err
	}
	if size < 1 {
		return nil, invalid(d.name, "its size in the file is given as %d; it must be positive", size)
	}
	scaled := NewBasic(d.name, d.kind, size, 1, d.external)
	scaled.tag = d.tag
	if size == d.Size() {
		scaled.m = d.m // lets an indexed type see that its own map still holds
	}
	return scaled, nil
}
