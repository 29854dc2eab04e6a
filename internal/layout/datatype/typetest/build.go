package typetest

import (
	"fmt"

	"github.com/collio/collio/internal/layout/datatype"
)

// Basic returns a basic type with its model.
func Basic(basic *datatype.Def) Type {
	return Type{basic, basicModel(basic, basic.Size()), Recipe{Op: OpBasic}}
}

// Build follows the recipe. It panics if the constructor refuses it.
func (r Recipe) Build() Type {
	models, defs := make([]Model, len(r.Parts)), make([]*datatype.Def, len(r.Parts))
	for i, p := range r.Parts {
		models[i], defs[i] = p.Model, p.Def
	}
	d, err := r.construct(defs)
	if err != nil {
		panic(fmt.Sprintf("typetest: %v: %v", Type{Recipe: r}, err))
	}
	return Type{d, r.model(models, true), r}
}

func (r Recipe) construct(parts []*datatype.Def) (*datatype.Def, error) {
	a := r.Args
	switch r.Op {
	case OpContiguous:
		return datatype.Contiguous(a[0][0], parts[0])
	case OpVector:
		return datatype.Vector(a[0][0], a[0][1], a[0][2], parts[0])
	case OpHVector:
		return datatype.HVector(a[0][0], a[0][1], a[0][2], parts[0])
	case OpIndexed:
		return datatype.Indexed(a[0], a[1], parts[0])
	case OpHIndexed:
		return datatype.HIndexed(a[0], a[1], parts[0])
	case OpIndexedBlock:
		return datatype.IndexedBlock(a[0][0], a[1], parts[0])
	case OpHIndexedBlock:
		return datatype.HIndexedBlock(a[0][0], a[1], parts[0])
	case OpStruct:
		return datatype.Struct(a[0], a[1], parts)
	case OpResized:
		return datatype.Resized(parts[0], a[0][0], a[0][1])
	case OpSubarray:
		return datatype.Subarray(a[1], a[2], a[3], datatype.Order(a[0][0]), parts[0])
	case OpDarray:
		dists := make([]datatype.Distribution, len(a[2]))
		for i := range dists {
			dists[i] = datatype.Distribution{Spread: datatype.Spread(a[2][i]), Size: a[3][i]}
		}
		return datatype.Darray(a[0][1], a[1], dists, a[4], datatype.Order(a[0][0]), parts[0])
	case OpDup:
		return datatype.Dup(parts[0]), nil
	}
	return nil, fmt.Errorf("no constructor %q", r.Op)
}
