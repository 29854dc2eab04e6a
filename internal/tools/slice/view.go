package slice

import (
	"fmt"
	"slices"

	"github.com/collio/collio/internal/layout/npyfile"
)

// view is an array inside the input file, as NumPy would describe it: element
// (i, j, ...) begins at offset + i*strides[0] + j*strides[1] + ...
type view struct {
	offset         int64
	shape, strides []int64
}

func (v *view) addAxis(length, stride int64) {
	v.shape, v.strides = append(v.shape, length), append(v.strides, stride)
}

// index returns v[terms].
func (v view) index(terms []term) (view, error) {
	terms, err := v.expand(terms)
	if err != nil {
		return view{}, err
	}
	out, axis := view{offset: v.offset}, 0
	for _, t := range terms {
		if t.kind == newAxisTerm {
			out.addAxis(1, 0)
			continue
		}
		n, stride := v.shape[axis], v.strides[axis]
		if t.kind == integerTerm {
			i := *t.start
			if i < -n || i >= n {
				return view{}, fmt.Errorf("index %s is out of bounds for axis %d with size %d", t.text, axis, n)
			}
			if i < 0 {
				i += n
			}
			out.offset += i * stride
		} else {
			first, count := t.resolve(n)
			out.offset += first * stride
			if count > 1 { // a step that is never taken may be large enough to overflow
				stride *= t.step
			}
			out.addAxis(count, stride)
		}
		axis++
	}
	return out, nil
}

// expand replaces the ellipsis, written or implied at the end, by whole axes.
func (v view) expand(terms []term) ([]term, error) {
	used, from, to := 0, len(terms), len(terms)
	for i, t := range terms {
		switch t.kind {
		case ellipsisTerm:
			from, to = i, i+1
		case integerTerm, sliceTerm:
			used++
		}
	}
	if used > len(v.shape) {
		return nil, fmt.Errorf("too many indices for array: array is %d-dimensional, but %d were indexed", len(v.shape), used)
	}
	return slices.Concat(terms[:from], slices.Repeat([]term{everything}, len(v.shape)-used), terms[to:]), nil
}

// transpose returns numpy.transpose(v, axes).
func (v view) transpose(axes []int) (view, error) {
	n := len(v.shape)
	if len(axes) != n {
		return view{}, fmt.Errorf("the selection has shape %s, so name each of its %d axes once", npyfile.FormatShape(v.shape), n)
	}
	out, seen := view{offset: v.offset}, make([]bool, n)
	for _, axis := range axes {
		if axis < -n || axis >= n {
			return view{}, fmt.Errorf("axis %d is out of bounds for an array of dimension %d", axis, n)
		}
		if axis = (axis + n) % n; seen[axis] {
			return view{}, fmt.Errorf("axis %d is repeated", axis)
		}
		seen[axis] = true
		out.addAxis(v.shape[axis], v.strides[axis])
	}
	return out, nil
}
