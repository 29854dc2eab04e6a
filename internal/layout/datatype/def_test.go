package datatype_test

import (
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/datatype"
)

type defs = []*datatype.Def

func must(d *datatype.Def, err error) *datatype.Def {
	if err != nil {
		panic(err)
	}
	return d
}

var (
	external = datatype.NewScale(func(b *datatype.Def) (int64, error) { return b.External(), nil })
	long     = must(datatype.Predefined("MPI_LONG", 8))
)

// measure returns size, lower bound and extent.
func measure(d *datatype.Def) [3]int64 {
	lb, _ := d.Bounds()
	return [3]int64{d.Size(), lb, d.Extent()}
}

func TestBounds(t *testing.T) {
	padded := must(datatype.Struct([]int{1, 1}, []int{0, 8}, defs{datatype.Float64, datatype.Int8}))
	marked := must(datatype.Resized(datatype.Int32, -3, 9))
	empty := must(datatype.Contiguous(0, marked))
	spacer := must(datatype.Resized(empty, 2, 5))
	for name, c := range map[string]struct {
		d    *datatype.Def
		want [3]int64
	}{
		"padding":                   {padded, [3]int64{9, 0, 16}},
		"vector":                    {must(datatype.Vector(2, 3, 4, padded)), [3]int64{54, 0, 112}},
		"negative stride":           {must(datatype.Vector(3, 1, -2, padded)), [3]int64{27, -64, 80}},
		"indexed":                   {must(datatype.Indexed([]int{3, 1}, []int{4, 0}, padded)), [3]int64{36, 0, 112}},
		"markers repeat":            {must(datatype.Contiguous(2, marked)), [3]int64{8, -3, 18}},
		"markers stick":             {must(datatype.Struct([]int{1, 1}, []int{0, 100}, defs{marked, datatype.Float64})), [3]int64{12, -3, 9}},
		"no items, no markers":      {empty, [3]int64{}},
		"markers without data":      {must(datatype.Contiguous(3, spacer)), [3]int64{0, 2, 15}},
		"negative extent":           {must(datatype.Contiguous(3, must(datatype.Resized(datatype.Int32, 6, -9)))), [3]int64{12, -12, 9}},
		"empty block far away":      {must(datatype.Indexed([]int{0, 1}, []int64{math.MaxInt64, 1}, datatype.Int32)), [3]int64{4, 4, 4}},
		"empty block has no align":  {must(datatype.Struct([]int{1, 0}, []int{0, 8}, defs{datatype.Int8, datatype.Float64})), [3]int64{1, 0, 1}},
		"hvector is padded":         {must(datatype.HVector(2, 1, 9, datatype.Float64)), [3]int64{16, 0, 24}},
		"unused stride":             {must(datatype.Vector(1, 1, math.MaxInt64, datatype.Int32)), [3]int64{4, 0, 4}},
		"array without axes":        {must(datatype.Subarray[int](nil, nil, nil, datatype.RowMajor, datatype.Int32)), [3]int64{4, 0, 4}},
		"array without items":       {must(datatype.Subarray([]int64{0, 1 << 62}, []int64{0, 1 << 62}, []int64{0, 0}, datatype.RowMajor, datatype.Int32)), [3]int64{}},
		"block larger than an axis": {must(datatype.Darray(2, []int{5}, []datatype.Distribution{{Spread: datatype.Cyclic, Size: math.MaxInt64}}, []int{3}, datatype.RowMajor, datatype.Int32)), [3]int64{0, 0, 20}},
		"largest":                   {must(datatype.Contiguous(math.MaxInt64, datatype.Byte)), [3]int64{math.MaxInt64, 0, math.MaxInt64}},
	} {
		assert.Equal(t, c.want, measure(c.d), name)
	}
}

func TestOverflowIsRefused(t *testing.T) {
	const top = math.MaxInt64
	wide := must(datatype.Resized(datatype.Byte, 0, 1<<62))
	spacer := must(datatype.Resized(must(datatype.Contiguous(0, datatype.Byte)), 0, 1<<62))
	refused := func(_ *datatype.Def, err error) {
		t.Helper()
		assert.ErrorIs(t, err, datatype.ErrOverflow)
	}
	refused(datatype.Contiguous(1<<60, datatype.Float64))
	refused(datatype.Contiguous(2, wide))
	refused(datatype.Contiguous(2, spacer))
	refused(datatype.Vector(2, 1, 1<<61, datatype.Float64))
	refused(datatype.HVector(1<<32, 1<<32, 0, datatype.Byte))
	refused(datatype.HVector(2, 1, top-8, datatype.Float64)) // only by its padding
	refused(datatype.Indexed([]int{1}, []int64{1 << 61}, datatype.Float64))
	refused(datatype.Indexed([]int{1, 1}, []int{0, 1}, wide))
	refused(datatype.IndexedBlock(1, []int{2}, spacer))
	refused(datatype.HIndexed([]int64{1 << 62, 1 << 62}, []int{0, 0}, datatype.Byte))
	refused(datatype.HIndexedBlock(1, []int64{-1 << 62, 1 << 62}, datatype.Byte))
	refused(datatype.Struct([]int{1}, []int64{top}, defs{datatype.Byte}))
	refused(datatype.Struct([]int{1, 1}, []int64{-1 << 62, 0}, defs{wide, wide}))
	refused(datatype.Resized(datatype.Byte, top, 1))
	refused(datatype.Byte.WithBounds(top, 1))
	refused(datatype.Subarray([]int64{1 << 32, 1 << 32}, []int64{1, 1}, []int64{0, 0}, datatype.RowMajor, datatype.Byte))
	refused(datatype.Darray(0, []int64{1 << 32, 1 << 32}, make([]datatype.Distribution, 2), []int{1, 1}, datatype.RowMajor, datatype.Byte))
	_, err := wide.Items(10, 0, 3)
	refused(nil, err)
}

func TestNestingLimit(t *testing.T) {
	d := datatype.Int32
	for range datatype.MaxDepth {
		d = must(datatype.Contiguous(1, datatype.Dup(datatype.Dup(d))))
	}
	require.Equal(t, [3]int64{4, 0, 4}, measure(must(external.Layout(d))))
	_, err := datatype.Contiguous(1, d)
	require.ErrorIs(t, err, datatype.ErrInvalid)
	require.ErrorContains(t, err, "more than 1024 deep")
}

// These would not finish if any step visited elements, or shared parts twice.
func TestHugeTypesStayCompact(t *testing.T) {
	pair := must(datatype.Struct([]int{1, 1}, []int{0, 8}, defs{long, datatype.Float32}))
	shared := pair
	for range 40 {
		shared = must(datatype.Struct([]int{1, 1}, []int64{0, shared.Extent() + 8}, defs{shared, shared}))
	}
	for _, d := range (defs{shared, must(datatype.Vector(1<<40, 1, 2, pair))}) {
		assert.True(t, d.Monotonic())
		assert.True(t, d.MadeOf(pair))
		assert.True(t, d.MadeOf(must(datatype.Contiguous(1<<20, pair))))
		assert.False(t, d.MadeOf(must(datatype.Contiguous(3, pair))))
		assert.False(t, d.MadeOf(must(datatype.Struct([]int{1, 1}, []int{0, 8}, defs{datatype.Float32, long}))))
		assert.EqualValues(t, 1<<41-1, d.Elements(d.Size()-1))
		assert.EqualValues(t, 8<<40, must(external.Layout(d)).Size())
	}
}

func TestMadeOf(t *testing.T) {
	assert.True(t, datatype.Float64.MadeOf(datatype.Byte))
	assert.True(t, datatype.Float64.MadeOf(must(datatype.Contiguous(4, datatype.Byte))))
	assert.False(t, datatype.Float64.MadeOf(must(datatype.Contiguous(3, datatype.Byte))))
	assert.False(t, must(datatype.Contiguous(8, datatype.Byte)).MadeOf(datatype.Float64))
	assert.False(t, datatype.Int64.MadeOf(datatype.Float64))
	assert.True(t, long.MadeOf(datatype.Int64))
}

func TestWithBoundsLeavesTheLayoutAlone(t *testing.T) {
	vector := must(datatype.Vector(2, 1, 2, long))
	forced := must(vector.WithBounds(-8, 100))
	assert.Equal(t, [3]int64{16, -8, 100}, measure(forced))
	assert.Equal(t, [3]int64{8, 0, 12}, measure(must(external.Layout(forced))))

	for _, outer := range (defs{must(datatype.Contiguous(2, forced)), must(datatype.IndexedBlock(1, []int{0, 1}, forced))}) {
		assert.Equal(t, offsets(forced, 2), offsets(outer, 1))
		assert.Equal(t, [3]int64{16, 0, 24}, measure(must(external.Layout(outer))))
	}
	spaced := must(datatype.IndexedBlock(1, []int{0, 1}, must(datatype.Int32.WithBounds(0, 16))))
	assert.Equal(t, [3]int64{8, 0, 8}, measure(must(external.Layout(spaced))))
}

func TestTags(t *testing.T) {
	basic := long.WithTag(7)
	assert.True(t, basic.IsBasic())
	assert.Nil(t, long.Tag())
	derived := must(datatype.Vector(2, 1, 2, basic)).WithTag(8)
	assert.Equal(t, 8, derived.Tag())
	assert.Equal(t, 8, must(derived.WithBounds(0, 1)).Tag())
	assert.Equal(t, 7, derived.Element().Tag())
	assert.Nil(t, datatype.Dup(derived).Tag())
	assert.False(t, datatype.Dup(basic).IsBasic())
}

func TestPairIsPortable(t *testing.T) {
	pair := must(datatype.Pair(datatype.Int16, datatype.Int32))
	assert.Equal(t, []int64{0, 1, 4, 5, 6, 7}, offsets(pair, 1))
	assert.Equal(t, [3]int64{6, 0, 6}, measure(must(external.Layout(pair))))
	pair = must(datatype.Pair(long, datatype.Int32))
	assert.Equal(t, [3]int64{12, 0, 16}, measure(pair))
	assert.Equal(t, [3]int64{8, 0, 8}, measure(must(external.Layout(pair))))
	_, err := datatype.Pair(pair, nil)
	assert.ErrorIs(t, err, datatype.ErrInvalid)
}

func TestFortranTypes(t *testing.T) {
	const undefined = -32766
	for digits, want := range map[int]int64{2: 1, 3: 2, 4: 2, 5: 4, 9: 4, 10: 8, 18: 8, 19: 16, 38: 16} {
		assert.Equal(t, want, must(datatype.FortranInteger(digits, want)).External(), digits)
	}
	for _, c := range [][3]int{{6, 37, 4}, {7, undefined, 8}, {undefined, 38, 8}, {15, 307, 8}, {16, 0, 16}, {0, 308, 16}, {33, 4931, 16}} {
		size := int64(c[2])
		assert.Equal(t, size, must(datatype.FortranReal(c[0], c[1], size)).External(), c)
		assert.Equal(t, 2*size, must(datatype.FortranComplex(c[0], c[1], 2*size)).External(), c)
	}
	assert.Equal(t, must(datatype.Predefined("MPI_LONG_DOUBLE", 16)).Kind(), must(datatype.FortranReal(18, 0, 16)).Kind())
	assert.Equal(t, datatype.Float, must(datatype.FortranReal(19, 0, 16)).Kind())

	refused := func(_ *datatype.Def, err error) {
		t.Helper()
		assert.ErrorIs(t, err, datatype.ErrInvalid)
	}
	refused(datatype.FortranInteger(39, 16))
	refused(datatype.FortranReal(34, 0, 16))
	refused(datatype.FortranComplex(0, 4932, 32))
	refused(datatype.Predefined("MPI_2INT", 8))
	refused(datatype.Predefined("MPI_INTEGER16", 0))
}

func TestLayoutOfLongBlocks(t *testing.T) {
	lens, displs := []int32{1, 127, 128, 0, 1 << 20}, []int64{0, 8, 1024, 0, 2048}
	d := must(datatype.HIndexed(lens, displs, long))
	want := must(datatype.HIndexed(lens, displs, datatype.Int32))
	clear(lens)
	clear(displs)
	runs := func(d *datatype.Def) (all []int64) {
		for offset, length := range d.Span(0, 0, d.Size()).All() {
			all = append(all, offset, length)
		}
		return all
	}
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() { assert.Equal(t, runs(want), runs(must(external.Layout(d)))) })
	}
	wg.Wait()
}

// irregular is about half of a sequence of abutting blocks of 1 to 32 doubles.
func irregular(blocks int) (lens []int32, displs []int64) {
	r := rand.New(rand.NewPCG(1, 2))
	for at := int64(0); len(lens) < blocks; {
		n := 1 + r.Int32N(32)
		if r.IntN(2) == 0 {
			lens, displs = append(lens, n), append(displs, at)
		}
		at += 8 * int64(n)
	}
	return lens, displs
}

func TestIndexedAllocatesLittle(t *testing.T) {
	const blocks = 100_000
	lens, displs := irregular(blocks)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	d := must(datatype.HIndexed(lens, displs, datatype.Float64))
	layout := must(external.Layout(d))
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(24*blocks))
	assert.Same(t, d.Map(), layout.Map())
}

func BenchmarkHIndexed(b *testing.B) {
	lens, displs := irregular(500_000)
	b.ReportAllocs()
	for b.Loop() {
		must(datatype.HIndexed(lens, displs, datatype.Float64))
	}
}

func BenchmarkSubarray(b *testing.B) {
	sizes, subsizes, starts := []int{256, 256, 256}, []int{128, 128, 128}, []int{128, 0, 128}
	b.ReportAllocs()
	for b.Loop() {
		must(datatype.Subarray(sizes, subsizes, starts, datatype.RowMajor, datatype.Float64))
	}
}
