package npy

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// WriteDense is [Write] for a matrix of the shape l.Local(), which may be a view
// of a larger one. A rank with nothing to write may pass nil. l.Order chooses only
// the order of the file.
func WriteDense(ctx context.Context, c transport.Comm, name string, l Layout, m *mat.Dense, hints mpiio.Hints) error {
	return named("npy.WriteDense", name, c, write(ctx, c, name, densePart(l, m), hints))
}

// ReadDense is [Read] for a matrix of the shape l.Local(), which may be a view of
// a larger one. An empty matrix is first given that shape, as is gonum's custom.
// A rank with nothing to read may pass nil.
func ReadDense(ctx context.Context, c transport.Comm, name string, l Layout, m *mat.Dense, hints mpiio.Hints) error {
	if local := l.Local(); m != nil && m.IsEmpty() && len(local) == 2 && l.Len() > 0 {
		m.ReuseAs(local[0], local[1])
	}
	return named("npy.ReadDense", name, c, read(ctx, c, name, densePart(l, m), hints))
}

func densePart(l Layout, m *mat.Dense) part {
	p := part{layout: l, dtype: dtypeOf[float64](), err: l.check()}
	if m == nil {
		m = new(mat.Dense)
	}
	raw := m.RawMatrix()
	p.memory, p.strides = bytesOf(raw.Data), []int64{int64(raw.Stride) * p.dtype.Size, p.dtype.Size}
	switch {
	case p.err != nil:
	case len(l.Shape) != 2:
		p.err = badLayout("a matrix has 2 axes, and shape %s has %d", npyfile.FormatShape(l.Shape), len(l.Shape))
	case m.IsEmpty() && l.owned() == 0:
	case !slices.Equal(l.Local(), []int{raw.Rows, raw.Cols}):
		p.err = fault.New(fault.Buffer, "the matrix is (%d, %d), but the part and its halo are %s",
			raw.Rows, raw.Cols, npyfile.FormatShape(l.Local()))
	}
	return p
}
