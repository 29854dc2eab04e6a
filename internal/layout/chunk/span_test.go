package chunk

import (
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEmptySpans(t *testing.T) {
	for _, s := range []Span{{}, {Map: Block(0), Base: 7}, Contiguous(7, 0), strided(8, 16, 0).Slice(3, 3)} {
		require.NoError(t, s.Check())
		lo, hi := s.Bounds()
		_, dense := s.Dense()
		assert.True(t, dense && s.Ordered())
		assert.Zero(t, lo|hi|s.Runs()|s.Before(100)|s.FragmentBound())
		assert.EqualValues(t, 4096, s.Grain())
		assert.Empty(t, collect(s.All()))
		assert.Empty(t, AppendFragment(nil, s))
		Copy(nil, s, nil, s)
	}
}

func TestSpanCheck(t *testing.T) {
	const top = math.MaxInt64
	vector := must(Repeat(Block(8), 1<<40, 16))
	for name, c := range map[string]struct {
		s    Span
		want error
	}{
		"up to the last offset":   {Contiguous(top-8, 8), nil},
		"past the last offset":    {Contiguous(top-8, 9), ErrOverflow},
		"start of a long tile":    {Span{Map: vector, Base: top - 24, To: 16}, nil},
		"too much of a long tile": {Span{Map: vector, Base: top - 24, To: 17}, ErrOverflow},
		"far tile":                {strided(1, 1<<40, 1<<30), ErrOverflow},
		"far tile backwards":      {strided(1, -1<<40, 1<<30), ErrOverflow},
		"negative start":          {Contiguous(0, 8).Slice(-1, 4), ErrInvalid},
		"negative length":         {Contiguous(0, -1), ErrInvalid},
		"data of an empty map":    {Span{Map: Block(0), To: 1}, ErrInvalid},
		"data of no map":          {Span{To: 1}, ErrInvalid},
	} {
		assert.ErrorIs(t, c.s.Check(), c.want, name)
	}
}

func TestDenseTilingsAreOneRun(t *testing.T) {
	s := Span{Map: must(Shift(Block(3), 2)), Base: 4091, Extent: 3, From: 3, To: 3 + 1<<60}
	require.Equal(t, []run{{4096, 1 << 60}}, collect(s.All()))
	require.EqualValues(t, 1, s.Runs())
	require.EqualValues(t, 4096, s.Grain())
	require.EqualValues(t, 16, s.FragmentBound())
	require.EqualValues(t, 1<<59, s.Before(4096+1<<59))
}

func TestRunsEstimatesRegularSpansClosely(t *testing.T) {
	joined := Span{Map: must(Concat([]*Map{Block(4), Block(4)}, []int64{0, 12})), Extent: 16, To: 8000}
	for _, s := range []Span{strided(8, 16, 8000), record(21000), box(64, 128, 50, 9000, 20).Slice(640, 6400), joined} {
		require.InDelta(t, len(collect(s.All())), s.Runs(), 1)
	}
}

func TestAllStopsWhenAsked(t *testing.T) {
	for _, s := range []Span{strided(1, 2, 1<<50), record(1 << 50)} {
		seen := 0
		for range s.All() {
			if seen++; seen == 5 {
				break
			}
		}
		require.Equal(t, 5, seen)
	}
}

func TestCheckedArithmetic(t *testing.T) {
	values := []int64{0, 1, -1, 2, -2, 1 << 31, -1 << 31, 1 << 32, -1 << 32, 3037000500, 1 << 62, -1 << 62, math.MaxInt64, math.MinInt64}
	for _, a := range values {
		for _, b := range values {
			var sum, diff, product Checked
			sum.Add(a, b)
			diff.Sub(a, b)
			product.Mul(a, b)
			x, y := big.NewInt(a), big.NewInt(b)
			require.Equal(t, new(big.Int).Add(x, y).IsInt64(), !sum.Overflow, "%d + %d", a, b)
			require.Equal(t, new(big.Int).Sub(x, y).IsInt64(), !diff.Overflow, "%d - %d", a, b)
			require.Equal(t, new(big.Int).Mul(x, y).IsInt64(), !product.Overflow, "%d * %d", a, b)
		}
	}
}
