package npy_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/mat"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

// outcome runs call on three ranks, each with one plane of the golden cube, and
// returns the error that they all must share.
func outcome(t *testing.T, call func(context.Context, transport.Comm, npy.Layout) error) error {
	t.Helper()
	errs := make([]error, 3)
	run(t, 3, func(ctx context.Context, c transport.Comm) error {
		errs[c.Rank()] = call(ctx, c, must(npy.Block(c, []int{3, 4, 5}, nil)))
		return c.Barrier(ctx)
	})
	first, _ := errors.AsType[*mpiio.Error](errs[0])
	for _, err := range errs {
		e, _ := errors.AsType[*mpiio.Error](err)
		require.Equal(t, err == nil, first == nil, "%v", errs)
		if err != nil {
			require.Equal(t, first.Class, e.Class)
			require.Equal(t, first.Err.Error(), e.Err.Error())
		}
	}
	return errs[0]
}

// older returns a file, alone in its directory, that a failed write must leave.
func older(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "a.npy")
	require.NoError(t, os.WriteFile(path, contents(t, golden("vector")), 0o666))
	return path
}

func requireAlone(t *testing.T, path, name string) {
	require.Equal(t, contents(t, golden(name)), contents(t, path))
	require.Len(t, must(os.ReadDir(filepath.Dir(path))), 1)
}

func TestOneRanksBadLayoutFailsAll(t *testing.T) {
	path := older(t)
	for _, bad := range []struct {
		class mpiio.Class
		text  string
		spoil func(*npy.Layout)
	}{
		{mpiio.ErrArgument, "Start has 1 entries, and Shape has 3", func(l *npy.Layout) { l.Start = []int{0} }},
		{mpiio.ErrArgument, "negative", func(l *npy.Layout) { l.Start[1] = -1 }},
		{mpiio.ErrArgument, "negative length", func(l *npy.Layout) { l.Shape[1] = -1 }},
		{mpiio.ErrArgument, "axis 2: 5 indices from 1 reach past", func(l *npy.Layout) { l.Start[2] = 1 }},
		{mpiio.ErrArgument, "reach past", func(l *npy.Layout) { l.Start[2] = math.MaxInt }},
		{mpiio.ErrArgument, "reach past", func(l *npy.Layout) { l.Block, l.Stride = []int{1, 1, 1}, []int{1, 1, math.MaxInt} }},
		{mpiio.ErrArgument, "Block <= Stride", func(l *npy.Layout) { l.Block, l.Stride = []int{1, 2, 1}, []int{1, 1, 1} }},
		{mpiio.ErrArgument, "need each other", func(l *npy.Layout) { l.Block = []int{1, 1, 1} }},
		{mpiio.ErrArgument, "too wide", func(l *npy.Layout) { *l = l.WithHalo(math.MaxInt) }},
		{mpiio.ErrArgument, "too many elements", func(l *npy.Layout) { l.Shape = []int{1 << 30, 1 << 30, 1 << 30} }},
		{mpiio.ErrArgument, "overflows", func(l *npy.Layout) { l.Shape = []int{1 << 30, 1 << 30, 5} }},
		{mpiio.ErrArgument, "overlap, and leave some", func(l *npy.Layout) { l.Start[0] = 0 }},
		{mpiio.ErrBuffer, "20 values, but the part and its halo, (3, 6, 7), have 126", func(l *npy.Layout) { *l = l.WithHalo(1) }},
		{mpiio.ErrNotSame, "rank 2 has row-major (3, 4, 6) float64", func(l *npy.Layout) { l.Shape[2] = 6 }},
		{mpiio.ErrNotSame, "column-major", func(l *npy.Layout) { l.Order = chunkmap.ColumnMajor }},
	} {
		err := outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			if c.Rank() == 2 {
				bad.spoil(&l)
			}
			return npy.Write(ctx, c, path, l, make([]float64, 20), nil)
		})
		assert.ErrorIs(t, err, bad.class)
		assert.ErrorContains(t, err, bad.text)
		requireAlone(t, path, "vector")
	}
}

func TestWriteRefusals(t *testing.T) {
	path := older(t)
	for text, call := range map[string]func(context.Context, transport.Comm, npy.Layout) error{
		"have 180 elements in all, and shape (3, 4, 5) has 60": func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			return npy.Write(ctx, c, path, npy.Layout{Shape: l.Shape}, make([]int, 60), nil)
		},
		"cb_buffer_size": func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			return npy.Write(ctx, c, path, l, make([]int, 20), mpiio.Hints{"cb_buffer_size": []string{"1MiB", "lots", "1MiB"}[c.Rank()]})
		},
		"a matrix has 2 axes": func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			return npy.WriteDense(ctx, c, path, l, mat.NewDense(4, 5, nil), nil)
		},
		"the matrix is (0, 0), but the part and its halo are (1, 5)": func(ctx context.Context, c transport.Comm, _ npy.Layout) error {
			return npy.WriteDense(ctx, c, path, must(npy.Block(c, []int{3, 5}, nil)), nil, nil)
		},
		"zero Comm": func(ctx context.Context, _ transport.Comm, l npy.Layout) error {
			return npy.Write(ctx, transport.Comm{}, path, l, make([]int, 20), nil)
		},
		"context canceled": func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			if c.Rank() == 1 {
				cancel()
			}
			return npy.Write(ctx, c, path, l, make([]int, 20), nil)
		},
	} {
		assert.ErrorContains(t, outcome(t, call), text)
		requireAlone(t, path, "vector")
	}
}

func TestReadRefusals(t *testing.T) {
	short := filepath.Join(t.TempDir(), "short.npy")
	require.NoError(t, os.WriteFile(short, contents(t, golden("cube"))[:600], 0o666))
	for name, want := range map[string]struct {
		class error
		text  string
	}{
		golden("vector"):   {mpiio.ErrType, "holds int16 (dtype <i2), not float64"},
		golden("records"):  {mpiio.ErrType, "which no Go slice can"},
		golden("cube_cut"): {mpiio.ErrArgument, "has shape (3, 1, 2), not the layout's (3, 4, 5)"},
		golden("objects"):  {mpiio.ErrIO, "pickled"},
		golden("missing"):  {fs.ErrNotExist, "missing.npy"},
		short:              {mpiio.ErrIO, "needs 608 bytes with its header, and the file has 600"},
	} {
		err := outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
			got := blank(l, number[float64])
			err := npy.Read(ctx, c, name, l, got, nil)
			assert.Equal(t, blank(l, number[float64]), got)
			return err
		})
		assert.ErrorIs(t, err, want.class)
		assert.ErrorContains(t, err, want.text)
	}
	assert.ErrorIs(t, outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
		return npy.Read(ctx, c, golden("cube"), l, make([]float64, 20-c.Rank()/2), nil)
	}), mpiio.ErrBuffer)
}

func TestFileShrinksDuringRead(t *testing.T) {
	path, driver := filepath.Join(t.TempDir(), "a.npy"), faulty.New()
	require.NoError(t, os.WriteFile(path, contents(t, golden("cube")), 0o666))
	driver.Inject(faulty.Every(faulty.Read), func(context.Context, faulty.Call) error { return os.Truncate(path, 600) })
	assert.ErrorContains(t, outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
		return npy.Read(ctx, c, driver.Name(path), l, make([]float64, 20), nil)
	}), "cut short while")
}

// TestEveryFailure fails each storage call of a write, in turn.
func TestEveryFailure(t *testing.T) {
	driver := faulty.New()
	for _, op := range []faulty.Op{faulty.Open, faulty.Write, faulty.Sync, faulty.Close, faulty.Rename} {
		failures := 0
		for n := 1; n == 1 || driver.Injected() > 0; n++ {
			path := older(t)
			driver.Reset()
			driver.Inject(faulty.Nth(n, op), faulty.Fail(syscall.ENOSPC))
			err := outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
				return npy.Write(ctx, c, driver.Name(path), l, cells(l, number[float64]), nil)
			})
			require.Zero(t, driver.OpenFiles(), fmt.Sprint(op, n))
			if err == nil { // some calls only probe
				requireAlone(t, path, "cube")
				continue
			}
			failures++
			require.ErrorIs(t, err, mpiio.ErrNoSpace)
			requireAlone(t, path, "vector")
		}
		assert.Positive(t, failures, op)
	}
}

func TestHintsReachTheNewFile(t *testing.T) {
	path, driver := filepath.Join(t.TempDir(), "a.npy"), faulty.New()
	require.NoError(t, outcome(t, func(ctx context.Context, c transport.Comm, l npy.Layout) error {
		return npy.Write(ctx, c, driver.Name(path), l, make([]int, 20), mpiio.Hints{"file_perm": "0600", "striping_factor": "7"})
	}))
	assert.Equal(t, fs.FileMode(0o600), must(os.Stat(path)).Mode())
	for _, call := range driver.Calls(faulty.Open) {
		assert.True(t, !call.Options.Create || call.Options.StripeCount == 7)
	}
}
