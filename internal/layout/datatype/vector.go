package datatype

// Contiguous is MPI_Type_contiguous: count items of t.
func Contiguous(count int64, t *Def) (*Def, error) {
	const op = "contiguous"
	if count < 0 {
		return nil, negative(op, "count", count)
	}
	return vector(op, 1, count, 0, false, t)
}

// Vector is MPI_Type_vector: count blocks of blockLen items, stride items apart.
func Vector(count, blockLen, stride int64, t *Def) (*Def, error) {
	return vector("vector", count, blockLen, stride, false, t)
}

// HVector is [Vector] with the stride in bytes.
func HVector(count, blockLen, stride int64, t *Def) (*Def, error) {
	return vector("hvector", count, blockLen, stride, true, t)
}

func vector(op string, count, blockLen, stride int64, inBytes bool, t *Def) (*Def, error) {
	switch {
	case t == nil:
		return nil, missing(op, "the type")
	case count < 0:
		return nil, negative(op, "count", count)
	case blockLen < 0:
		return nil, negative(op, "blockLen", blockLen)
	}
	b := builder{op: op}
	s := emptyShape()
	if count > 0 && blockLen > 0 {
		step := stride
		if !inBytes && count > 1 {
			step = b.Mul(stride, t.extent())
		}
		s = b.repeat(b.repeat(t.shape, blockLen, t.extent()), count, step)
	}
	return b.derive(s, t, func(t *Def) (*Def, error) { return vector(op, count, blockLen, stride, inBytes, t) })
}
