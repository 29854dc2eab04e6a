package chunk

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// indexedBytes is Indexed over single bytes.
func indexedBytes(lens, displs []int64) (*Map, error) {
	return Indexed(Block(1), 1, lens, 0, displs, 1)
}

func encodedLen(t *testing.T, m *Map) int {
	t.Helper()
	b, err := m.AppendBinary(nil)
	require.NoError(t, err)
	return len(b)
}

// doubled returns a map of 2^levels uneven pieces, in which each level holds
// the one below twice.
func doubled(levels int) *Map {
	m := Block(1)
	for range levels {
		_, hi := m.Bounds()
		m = must(Concat([]*Map{m, Block(1), m}, []int64{0, hi + 1, hi + 3}))
	}
	return m
}

func TestSimplification(t *testing.T) {
	vector := must(Repeat(Block(8), 100, 16))
	steps := make([]int64, 1000)
	for i := range steps {
		steps[i] = int64(i) * 3
	}
	for name, c := range map[string]struct {
		m     *Map
		kind  kind
		depth int
		runs  int64
	}{
		"dense repeat":       {must(Repeat(Block(8), 1<<40, 8)), blockKind, 0, 1},
		"vector":             {must(Repeat(Block(8), 1<<30, 16)), repeatKind, 1, 1 << 30},
		"continued vector":   {must(Repeat(vector, 7, 1600)), repeatKind, 1, 700},
		"single copy":        {must(Repeat(vector, 1, 12345)), repeatKind, 1, 100},
		"adjacent parts":     {must(Concat([]*Map{Block(3), Block(0), Block(1 << 40), Block(5)}, []int64{0, 99, 3, 3 + 1<<40})), blockKind, 0, 1},
		"regular parts":      {must(Concat([]*Map{vector, vector, vector}, []int64{0, 1600, 3200})), repeatKind, 1, 300},
		"regular index":      {must(Indexed[int](Block(8), 8, nil, 2, steps, 8)), repeatKind, 1, 1000},
		"regular once tidy":  {must(indexedBytes([]int64{1, 1, 0, 2, 2}, []int64{0, 1, 77, 4, 8})), repeatKind, 1, 3},
		"irregular index":    {must(indexedBytes([]int64{1, 2, 3}, []int64{0, 4, 9})), listKind, 0, 3},
		"only empty blocks":  {must(indexedBytes([]int64{0, 0}, []int64{math.MaxInt64, math.MinInt64})), blockKind, 0, 0},
		"repeat of the void": {must(Repeat(Block(0), math.MaxInt64, math.MaxInt64)), blockKind, 0, 0},
	} {
		assert.Equal(t, c.kind, c.m.root.kind, name)
		assert.EqualValues(t, c.depth, c.m.root.depth, name)
		assert.Equal(t, c.runs, c.m.Runs(), name)
		assert.Less(t, encodedLen(t, c.m), 32, name)
	}
}

func TestBadLayoutsAreRefused(t *testing.T) {
	const big = math.MaxInt64
	errOf := func(_ *Map, err error) error { return err }
	two := []*Map{Block(8), Block(8)}
	for name, err := range map[string]error{
		"size":                  errOf(Repeat(Block(1<<32), 1<<32, 0)),
		"reach":                 errOf(Repeat(Block(1), 1<<32, 1<<32)),
		"reach backwards":       errOf(Repeat(Block(1), 3, math.MinInt64)),
		"shifted repeat":        errOf(Repeat(must(Shift(Block(1), big-10)), 2, 10)),
		"shifted end":           errOf(Shift(Block(8), big-7)),
		"shifted start":         errOf(Shift(must(Shift(Block(8), -1)), math.MinInt64)),
		"part's end":            errOf(Concat(two, []int64{0, big - 7})),
		"distance":              errOf(Concat(two, []int64{-1 << 62, 1 << 62})),
		"sum of sizes":          errOf(Concat([]*Map{Block(1 << 62), Block(1<<62 + 1)}, []int64{0, 0})),
		"displacement":          errOf(Indexed(Block(1), 1, []int{1, 2, 1}, 0, []int64{0, 5, 1 << 61}, 8)),
		"regular displacement":  errOf(Indexed[int](Block(1), 1, nil, 1, []int64{1 << 61}, 8)),
		"block length":          errOf(Indexed(Block(8), 8, []int64{1, 2, 1 << 61}, 0, []int{0, 5, 9}, 8)),
		"wrapped displacements": errOf(indexedBytes([]int64{1, 2}, []int64{big - 5, math.MinInt64 + 5})),
	} {
		assert.ErrorIs(t, err, ErrOverflow, name)
	}
	for name, err := range map[string]error{
		"count":        errOf(Repeat(Block(1), -1, 1)),
		"block length": errOf(indexedBytes([]int64{1, 2, -1}, []int64{0, 5, 9})),
		"fixed length": errOf(Indexed[int](Block(1), 1, nil, -1, []int{0, 5}, 1)),
		"lengths":      errOf(indexedBytes([]int64{1}, []int64{0, 5})),
		"parts":        errOf(Concat(two, nil)),
	} {
		assert.ErrorIs(t, err, ErrInvalid, name)
	}
}

func TestDepthIsLimited(t *testing.T) {
	m := must(Repeat(Block(1), 100, 2))
	deepen := func() (*Map, error) { return Concat([]*Map{Block(1), m}, []int64{0, 2}) }
	for range MaxDepth - 1 {
		m = must(deepen())
	}
	require.Len(t, collect(whole(m).All()), 100+MaxDepth-1)
	_, err := deepen()
	require.ErrorIs(t, err, ErrTooDeep)
	_, err = Repeat(m, 2, 1000)
	require.ErrorIs(t, err, ErrTooDeep)
}

// Any walk of this map's tree would take centuries.
func TestSharedSubtreesAreNotWalked(t *testing.T) {
	m := doubled(54)
	require.Less(t, encodedLen(t, m), 2048)
	encoded, _ := m.AppendBinary(nil)
	s := whole(must(Decode(encoded)))
	require.EqualValues(t, 1<<55-1, s.Len())
	for _, i := range []int64{0, 1 << 54, 1<<54 + 12345, s.Len() - 1} {
		require.Equal(t, 2*i, s.Offset(i))
		require.Equal(t, i, s.Before(2*i))
	}
	inner := s.Slice(1, s.Len()-1)
	require.Positive(t, inner.FragmentBound())
	require.EqualValues(t, 1, inner.Grain())
	_, dense := inner.Dense()
	require.False(t, dense)
	require.Equal(t, []run{{2 << 50, 1}, {2<<50 + 2, 1}}, collect(s.Slice(1<<50, 1<<50+2).All()))
}

func TestListsOutgrowThirtyTwoBits(t *testing.T) {
	for name, c := range map[string]struct{ length, step int64 }{
		"offsets":   {100, 1 << 22},
		"positions": {1 << 22, 1},
		"lengths":   {1<<31 - 3, 1 << 32},
		"backwards": {100, -1 << 22},
	} {
		var lens, displs []int64
		var want []run
		for i := range int64(5000) {
			lens, displs = append(lens, c.length+i%7), append(displs, i*c.step+i%3)
			want = append(want, run{displs[i], lens[i]})
		}
		m := must(indexedBytes(lens, displs))
		sameRuns(t, want, collect(whole(m).All()))
		var pos int64
		for _, r := range want {
			pos += r.Length
			require.Equal(t, r.Offset+r.Length-1, whole(m).Offset(pos-1), name)
		}
		if name != "lengths" {
			require.Less(t, len(m.root.parts), 20, name)
		}
	}
}

func TestIndexedKeepsNeitherSlice(t *testing.T) {
	lens, displs := []int64{1, 2, 3}, []int64{0, 4, 9}
	m := must(indexedBytes(lens, displs))
	clear(lens)
	clear(displs)
	require.Equal(t, []run{{0, 1}, {4, 2}, {9, 3}}, collect(whole(m).All()))
}
