package datatype

import (
	"fmt"
	"slices"
)

// field is count items of def, from byte displacement at.
type field struct {
	def       *Def
	count, at int64
}

// Struct is MPI_Type_create_struct: block i is lens[i] items of types[i] at
// byte displs[i].
func Struct[L, D Integer](lens []L, displs []D, types []*Def) (*Def, error) {
	const op = "struct"
	if len(lens) != len(displs) {
		return nil, mismatch(op, "lens", len(lens), "displs", len(displs))
	}
	if len(lens) != len(types) {
		return nil, mismatch(op, "lens", len(lens), "types", len(types))
	}
	fields := make([]field, 0, len(lens))
	for i, t := range types {
		switch {
		case t == nil:
			return nil, missing(op, fmt.Sprintf("types[%d]", i))
		case lens[i] < 0:
			return nil, negative(op, fmt.Sprintf("lens[%d]", i), int64(lens[i]))
		case lens[i] > 0:
			fields = append(fields, field{t, int64(lens[i]), int64(displs[i])})
		}
	}
	return structOf(fields)
}

func structOf(fields []field) (*Def, error) { return record("struct", fields, structOf) }

// Pair is a predefined pair type such as MPI_DOUBLE_INT: two basic types laid
// out as a C struct. Unlike a [Struct] it is portable: in a representation
// without alignment the second follows the first at once.
func Pair(first, second *Def) (*Def, error) {
	const op = "pair"
	if first == nil || second == nil || !first.IsBasic() || !second.IsBasic() {
		return nil, invalid(op, "its members are %v and %v; both must be basic types", first, second)
	}
	at := first.Size() + padding(first.Size(), second.align)
	return record(op, []field{{first, 1, 0}, {second, 1, at}}, func(f []field) (*Def, error) {
		return Pair(f[0].def, f[1].def)
	})
}

// record builds a type of fields. again builds the same type of other fields.
func record(op string, fields []field, again func([]field) (*Def, error)) (*Def, error) {
	d := &Def{name: op, depth: 1, fields: fields}
	blocks := make([]block, len(fields))
	started := false
	for i, f := range fields {
		blocks[i] = block{&f.def.shape, f.count, f.def.extent(), f.at}
		d.depth = max(d.depth, f.def.depth+1)
		switch {
		case f.def.Size() == 0:
		case !started:
			d.element, started = f.def.element, true
		case d.element != f.def.element:
			d.element = nil
		}
	}
	b := builder{op: op}
	s := b.join(blocks...)
	if err := b.failed(); err != nil {
		return nil, err
	}
	d.rebuild = func(scale *Scale) (*Def, error) {
		scaled := slices.Clone(fields)
		for i, f := range fields {
			var err error
			if scaled[i].def, err = scale.Layout(f.def); err != nil {
				return nil, err
			}
		}
		return again(scaled)
	}
	return d.finish(s)
}
