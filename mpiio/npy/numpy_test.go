//go:build clients

package npy_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/layout/npyfile/numpytest"
	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

// exchange writes an array in both orders, and returns the check of NumPy's replies.
func exchange[T npy.Element](t *testing.T, dir string, value func(int) T) func() {
	shape := []int{5, 6, 7}
	name := func(order string) string { return filepath.Join(dir, fmt.Sprintf("%T.%s.npy", value(0), order)) }
	run(t, 4, func(ctx context.Context, c transport.Comm) error {
		l := must(npy.BlockCyclic(c, shape, []int{2, 2, 2}, nil)).WithHalo(1)
		assert.NoError(t, npy.Write(ctx, c, name("C"), l, cells(l, value), nil))
		l.Order = chunkmap.ColumnMajor
		return npy.Write(ctx, c, name("F"), l, cells(l, value), nil)
	})
	return func() {
		run(t, 3, func(ctx context.Context, c transport.Comm) error {
			l := must(npy.Block(c, shape, nil)).WithHalo(2)
			for _, order := range []string{"C", "F"} {
				got := blank(l, value)
				assert.NoError(t, npy.Read(ctx, c, name(order)+".big.npy", l, got, nil))
				assert.Equal(t, cells(l, value), got)
			}
			return nil
		})
	}
}

func small[T transport.Real](i int) T { return T(i % 100) }

func TestEveryTypeWithNumPy(t *testing.T) {
	dir := t.TempDir()
	checks := []func(){
		exchange(t, dir, small[int]), exchange(t, dir, small[uint]),
		exchange(t, dir, small[int8]), exchange(t, dir, small[uint8]),
		exchange(t, dir, small[int16]), exchange(t, dir, small[uint16]),
		exchange(t, dir, small[int32]), exchange(t, dir, small[uint32]),
		exchange(t, dir, small[int64]), exchange(t, dir, small[uint64]),
		exchange(t, dir, small[float32]), exchange(t, dir, small[float64]),
		exchange(t, dir, func(i int) complex64 { return complex(float32(i%100), float32(-i)) }),
		exchange(t, dir, func(i int) complex128 { return complex(float64(i%100), float64(-i)) }),
		exchange(t, dir, func(i int) bool { return i%2 == 1 }),
	}
	require.Equal(t, fmt.Sprintln(2*len(checks)), string(numpytest.Run(t, "testdata/exchange.py", dir)))
	for _, check := range checks {
		check()
	}
}
