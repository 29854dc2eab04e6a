package npy_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"codeberg.org/sbinet/npyio"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"gonum.org/v1/gonum/mat"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func golden(name string) string {
	return filepath.Join("..", "..", "internal", "layout", "npyfile", "testdata", "golden", name+".npy")
}

func contents(t *testing.T, path string) []byte {
	b, err := os.ReadFile(path)
	require.NoError(t, err)
	return b
}

func run(t *testing.T, ranks int, body func(context.Context, transport.Comm) error) {
	t.Helper()
	require.NoError(t, transport.Run(t.Context(), ranks, body))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const halo = -1

// cells is the model: what the memory of l holds if each element of the array is
// value(its position in row-major order), and each cell of the halo value(halo).
func cells[T any](l npy.Layout, value func(int) T) []T {
	local := l.Local()
	out := make([]T, l.Len())
	at := make([]int, len(local))
	for k := range out {
		for i, rest := 0, k; i < len(at); i++ {
			axis := len(at) - 1 - i
			if l.Order == chunkmap.ColumnMajor {
				axis = i
			}
			at[axis], rest = rest%local[axis], rest/local[axis]
		}
		position := 0
		for axis, i := range at {
			if l.Before != nil {
				if i -= l.Before[axis]; i < 0 || i >= l.Count[axis] {
					position = halo
					break
				}
			}
			position = position*l.Shape[axis] + l.Global(axis, i)
		}
		out[k] = value(position)
	}
	return out
}

func number[T int16 | int32 | float32 | float64](i int) T { return T(i) }

func blank[T any](l npy.Layout, value func(int) T) []T {
	return slices.Repeat([]T{value(halo)}, l.Len())
}

// randomLayout draws the same choices on every rank, but for the halo.
func randomLayout(seed uint64, c transport.Comm, shape []int) npy.Layout {
	r, own := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, uint64(1+c.Rank())))
	var block, grid []int
	for range shape {
		block, grid = append(block, 1+r.IntN(4)), append(grid, r.IntN(2))
	}
	grid[r.IntN(len(grid))] = 0
	l := must(npy.Block(c, shape, grid))
	if r.IntN(2) == 0 {
		l = must(npy.BlockCyclic(c, shape, block, grid))
	}
	if r.IntN(2) == 0 {
		l.Order = chunkmap.ColumnMajor
	}
	if r.IntN(2) == 0 {
		for range shape {
			l.Before, l.After = append(l.Before, own.IntN(3)), append(l.After, own.IntN(3))
		}
	}
	return l
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 99))
		shape := make([]int, 1+r.IntN(4))
		for i := range shape {
			shape[i] = r.IntN(1 + 60/len(shape))
		}
		name := filepath.Join(t.TempDir(), "a.npy")
		hints := mpiio.Hints{"cb_buffer_size": fmt.Sprint(500 + r.IntN(5000))}
		whole := npy.Layout{Shape: shape}
		run(t, 1+r.IntN(6), func(ctx context.Context, c transport.Comm) error {
			l := randomLayout(seed, c, shape)
			if c.Rank() == 0 {
				whole.Order = l.Order
			}
			return npy.Write(ctx, c, name, l, cells(l, number[int32]), hints)
		})

		file := bytes.NewReader(contents(t, name))
		independent, err := npyio.NewReader(file)
		require.NoError(t, err)
		require.Equal(t, shape, independent.Header.Descr.Shape)
		require.Equal(t, 4*whole.Len(), file.Len(), "seed %d", seed)
		if whole.Len() > 0 {
			var got []int32
			require.NoError(t, independent.Read(&got))
			require.True(t, slices.Equal(cells(whole, number[int32]), got), "seed %d: %+v", seed, whole)
		}

		run(t, 1+r.IntN(6), func(ctx context.Context, c transport.Comm) error {
			l := randomLayout(seed+1000, c, shape)
			got := blank(l, number[int32])
			if seed%2 == 0 {
				l = l.IncludingHalo()
			}
			err := npy.Read(ctx, c, name, l, got, hints)
			assert.True(t, slices.Equal(cells(l, number[int32]), got), "seed %d: %+v", seed, l)
			return err
		})
	}
}

func TestDecompositions(t *testing.T) {
	indices := func(l npy.Layout, axis int) (list []int) {
		for i := range l.Count[axis] {
			list = append(list, l.Global(axis, i))
		}
		return list
	}
	run(t, 6, func(_ context.Context, c transport.Comm) error {
		row, column := c.Rank()/2, c.Rank()%2
		l := must(npy.Block(c, []int{8, 1}, nil))
		assert.Equal(t, [][]int{{0, 1, 2}, {3, 4, 5}, {6, 7}}[row], indices(l, 0))
		assert.Equal(t, [][]int{{0}, nil}[column], indices(l, 1))

		grown := l.WithHalo(2).IncludingHalo()
		assert.Equal(t, l.WithHalo(2).Local(), grown.Local())
		if column == 0 {
			assert.Equal(t, [][]int{{0, 1, 2, 3, 4}, {1, 2, 3, 4, 5, 6, 7}, {4, 5, 6, 7}}[row], indices(grown, 0))
		}

		l = must(npy.BlockCyclic(c, []int{9, 5}, []int{2, 100}, []int{0, 2}))
		assert.Equal(t, [][]int{{0, 1, 6, 7}, {2, 3, 8}, {4, 5}}[row], indices(l, 0))
		assert.Equal(t, [][]int{{0, 1, 2, 3, 4}, nil}[column], indices(l, 1))

		for _, grid := range [][]int{{2, 2}, {4, 0}, {6}, {-2, -3}} {
			_, err := npy.Block(c, []int{8, 8}, grid)
			assert.ErrorIs(t, err, mpiio.ErrArgument, grid)
		}
		_, err := npy.BlockCyclic(c, []int{8}, []int{0}, nil)
		assert.ErrorContains(t, err, "positive length")
		return nil
	})
}

// matchesGolden reads a file of NumPy's in both memory orders and, unless it is
// big-endian, writes the same bytes.
func matchesGolden[T npy.Element](t *testing.T, name string, value func(int) T) {
	out := filepath.Join(t.TempDir(), "out.npy")
	var dtype string
	run(t, 3, func(ctx context.Context, c transport.Comm) error {
		h := must(npy.ReadHeader(ctx, c, golden(name), nil))
		l := must(npy.Block(c, h.Shape, nil)).WithHalo(1)
		for _, l.Order = range []chunkmap.Order{chunkmap.RowMajor, chunkmap.ColumnMajor} {
			got := blank(l, value)
			assert.NoError(t, npy.Read(ctx, c, golden(name), l, got, nil))
			assert.Equal(t, cells(l, value), got, name)
		}
		if l.Order = h.Order; c.Rank() == 0 {
			dtype = h.Dtype
		}
		return npy.Write(ctx, c, out, l, cells(l, value), nil)
	})
	if dtype[0] != '>' && name != "version2" {
		assert.Equal(t, contents(t, golden(name)), contents(t, out), name)
	}
}

func TestGolden(t *testing.T) {
	type kelvin float64
	for _, name := range []string{"cube", "cube_fortran", "cube_big_fortran", "version2"} {
		matchesGolden(t, name, number[float64])
	}
	matchesGolden(t, "vector", number[int16])
	matchesGolden(t, "empty", number[float32])
	matchesGolden(t, "scalar", func(int) kelvin { return 2.5 })
	matchesGolden(t, "bool", func(i int) bool { return i%2 == 0 })
	matchesGolden(t, "complex_big", func(i int) complex64 { return complex(float32(i), float32(-i*i)) })
}

func TestAnyByteButZeroIsTrue(t *testing.T) {
	name, b := filepath.Join(t.TempDir(), "a.npy"), contents(t, golden("bool"))
	b[len(b)-1] = 0xfe
	require.NoError(t, os.WriteFile(name, b, 0o666))
	got := make([]bool, 3)
	run(t, 1, func(ctx context.Context, c transport.Comm) error {
		return npy.Read(ctx, c, name, npy.Layout{Shape: []int{3}}, got, nil)
	})
	assert.Equal(t, []bool{true, false, true}, got)
}

func TestMostAxes(t *testing.T) {
	name, shape := filepath.Join(t.TempDir(), "a.npy"), slices.Repeat([]int{1, 1, 1, 1, 1, 1, 1, 2}, 8)
	run(t, 4, func(ctx context.Context, c transport.Comm) error {
		grid := slices.Repeat([]int{1}, 64)
		grid[7], grid[63] = 2, 2
		l := must(npy.Block(c, shape, grid))
		assert.NoError(t, npy.Write(ctx, c, name, l, cells(l, number[int16]), nil))
		l.Order = chunkmap.ColumnMajor
		got := blank(l, number[int16])
		err := npy.Read(ctx, c, name, l, got, nil)
		assert.Equal(t, cells(l, number[int16]), got)
		return err
	})
}

func TestDenseViews(t *testing.T) {
	// framed returns a matrix of halo values, and a view of it that holds values.
	framed := func(l npy.Layout, values []float64) (frame, view *mat.Dense) {
		rows, cols := l.Local()[0], l.Local()[1]
		frame = mat.NewDense(rows+1, cols+5, slices.Repeat([]float64{halo}, (rows+1)*(cols+5)))
		if l.Len() > 0 {
			view = frame.Slice(1, rows+1, 2, cols+2).(*mat.Dense)
			view.Copy(mat.NewDense(rows, cols, values))
		}
		return frame, view
	}
	for seed := range uint64(30) {
		name, shape := filepath.Join(t.TempDir(), "a.npy"), []int{2 + int(seed%7), 9}
		run(t, 6, func(ctx context.Context, c transport.Comm) error {
			l := randomLayout(seed, c, shape)
			rowMajor := l
			rowMajor.Order = chunkmap.RowMajor
			want, view := framed(l, cells(rowMajor, number[float64]))
			assert.NoError(t, npy.WriteDense(ctx, c, name, l, view, nil))
			assert.Equal(t, l.Order, must(npy.ReadHeader(ctx, c, name, nil)).Order)
			got, view := framed(l, blank(l, number[float64]))
			err := npy.ReadDense(ctx, c, name, l, view, nil)
			assert.Equal(t, want, got, "seed %d", seed)
			return err
		})
		var m mat.Dense
		require.NoError(t, npyio.Read(bytes.NewReader(contents(t, name)), &m))
		assert.Equal(t, cells(npy.Layout{Shape: shape}, number[float64]), m.RawMatrix().Data)
	}
}
