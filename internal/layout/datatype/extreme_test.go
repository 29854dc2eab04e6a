package datatype_test

import (
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
)

// With arguments near the limits of int64, a constructor may refuse but must
// never give a wrapped answer. Unbounded integers are the model.
func TestExtremeArgumentsNeverWrap(t *testing.T) {
	number := rapid.OneOf(rapid.Int64Range(-3, 3), rapid.Int64(),
		rapid.SampledFrom([]int64{math.MinInt64, -1 << 62, -1 << 32, 1 << 31, 1 << 61, 1 << 62, math.MaxInt64}))
	n := big.NewInt
	add := func(a, b *big.Int) *big.Int { return new(big.Int).Add(a, b) }
	mul := func(a, b *big.Int) *big.Int { return new(big.Int).Mul(a, b) }
	check(t, func(t *rapid.T) {
		lb, extent, stride := number.Draw(t, "lb"), number.Draw(t, "extent"), number.Draw(t, "stride")
		length := max(number.Draw(t, "length"), 1)
		item, err := datatype.Resized(datatype.Int16, lb, extent)
		if !add(n(lb), n(extent)).IsInt64() {
			require.ErrorIs(t, err, datatype.ErrOverflow)
			return
		}
		require.NoError(t, err)

		// Two blocks of length items, stride items apart.
		low, high := n(0), n(0)
		for _, items := range []int64{length - 1, stride} {
			if reach := mul(n(items), n(extent)); reach.Sign() < 0 {
				low = add(low, reach)
			} else {
				high = add(high, reach)
			}
		}
		want := []*big.Int{mul(n(length), n(4)), add(low, n(lb)), add(high, add(n(lb), n(extent))), low, add(high, n(2))}
		verify := func(d *datatype.Def, err error) {
			if err != nil {
				require.ErrorIs(t, err, datatype.ErrOverflow)
				largest := 0
				for _, v := range want {
					largest = max(largest, v.BitLen())
				}
				require.GreaterOrEqual(t, largest, 62, "refused without cause")
				return
			}
			lb, ub := d.Bounds()
			lo, hi := d.TrueBounds()
			for i, got := range []int64{d.Size(), lb, ub, lo, hi} {
				require.Equal(t, want[i].String(), n(got).String(), "measure %d", i)
			}
		}
		verify(datatype.Vector(2, length, stride, item))
		verify(datatype.IndexedBlock(length, []int64{0, stride}, item))
		verify(datatype.Indexed([]int64{length, length}, []int64{stride, 0}, item))
	})
}
