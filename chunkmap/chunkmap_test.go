package chunkmap

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func runs(t Type) (all [][2]int64) {
	for offset, length := range t.Runs() {
		all = append(all, [2]int64{offset, length})
	}
	return all
}

func TestConstructors(t *testing.T) {
	want := [][2]int64{{0, 8}, {16, 8}}
	for _, ty := range []Type{
		must(Contiguous(2, must(Resized(Int64, 0, 16)))),
		must(Vector(2, 2, 4, Int32)),
		must(HVector(2, 2, 16, Int32)),
		must(Indexed([]int{1, 1, 2}, []int{0, 1, 4}, Int32)),
		must(HIndexed([]int{2, 0, 2}, []int64{0, 99, 16}, Int32)),
		must(IndexedBlock(2, []int{0, 4}, Int32)),
		must(HIndexedBlock(2, []int64{0, 16}, Int32)),
		must(Struct([]int{1, 4}, []int64{0, 16}, []Type{Float64, Uint16})),
		must(Subarray([]int{3, 4}, []int{2, 2}, []int{0, 0}, RowMajor, Int32)),
		must(Subarray([]int{4, 3}, []int{2, 2}, []int{0, 0}, ColumnMajor, Int32)),
		must(Darray(0, []int{4, 2}, []Distribution{Block(0), Whole()}, []int{2, 1}, ColumnMajor, Int32)),
	} {
		assert.Equal(t, want, runs(ty), "%v", ty)
	}
}

func TestTypesWithoutDataMeasureZero(t *testing.T) {
	for _, ty := range []Type{must(Indexed([]int{0}, []int{0}, Int32)), must(Indexed(nil, nil, Int32)), {}} {
		lb, ub := ty.Bounds()
		lo, hi := ty.TrueBounds()
		assert.Equal(t, make([]int64, 6), []int64{ty.Size(), ty.Extent(), lb, ub, lo, hi})
		assert.Empty(t, runs(ty))
		_, err := ty.Offset(0)
		assert.ErrorIs(t, err, ErrInvalid)
		_, err = ty.Before(0)
		assert.ErrorIs(t, err, ErrInvalid)
	}
	assert.Equal(t, "no type", Type{}.String())
}

func TestCyclicByBlockDarray(t *testing.T) {
	ty := must(Darray(0, []int{6, 4}, []Distribution{Cyclic(2), Block(2)}, []int{2, 2}, RowMajor, Int32))
	assert.Equal(t, [][2]int64{{0, 8}, {16, 8}, {64, 8}, {80, 8}}, runs(ty))
	assert.EqualValues(t, 96, ty.Extent())
}

func TestBackwardsTypeSuitsBuffersButNotFiles(t *testing.T) {
	ty := must(Indexed([]int{1, 1}, []int{2, 0}, Int32))
	assert.False(t, ty.def().Monotonic())
	out := make([]byte, 8)
	must(Pack(out, Region{Bytes: []byte("aaaabbbbcccc"), Count: 1, Type: ty}))
	assert.Equal(t, "ccccaaaa", string(out))
	_, err := ty.Before(4)
	assert.ErrorIs(t, err, ErrInvalid)
}

func TestErrorsNameTheArgument(t *testing.T) {
	says := func(want string) func(Type, error) {
		return func(ty Type, err error) {
			t.Helper()
			assert.Zero(t, ty)
			assert.ErrorIs(t, err, ErrInvalid)
			assert.ErrorContains(t, err, want)
		}
	}
	one, two, whole := []int{1}, []int{2}, []Distribution{Whole()}
	says("contiguous: count is -1")(Contiguous(-1, Byte))
	says("contiguous: the type is not set")(Contiguous(1, Type{}))
	says("vector: count is -1")(Vector(-1, 1, 1, Byte))
	says("hvector: blockLen is -2")(HVector(1, -2, 1, Byte))
	says("indexed: lens[2] is -1")(Indexed([]int{1, 200, -1}, []int{0, 1, 2}, Byte))
	says("hindexed: lens has 0 entries but displs has 1")(HIndexed(nil, []int64{0}, Byte))
	says("indexed block: blockLen is -1")(IndexedBlock(-1, nil, Byte))
	says("hindexed block: the type is not set")(HIndexedBlock(1, nil, Type{}))
	says("struct: types[0] is not set")(Struct(one, []int64{0}, []Type{{}}))
	says("struct: lens[0] is -1")(Struct([]int{-1}, []int64{0}, []Type{Byte}))
	says("struct: lens has 1 entries but types has 0")(Struct(one, []int64{0}, nil))
	says("struct: lens has 1 entries but displs has 0")(Struct(one, nil, nil))
	says("resized: the type is not set")(Resized(Type{}, 0, 1))
	says("subarray: starts[0] + subsizes[0] is 1 + 3, which is past sizes[0] = 2")(Subarray(two, []int{3}, one, RowMajor, Byte))
	says("subarray: sizes[0] is -1")(Subarray([]int{-1}, one, one, RowMajor, Byte))
	says("subarray: subsizes[0] is -1")(Subarray(two, []int{-1}, one, RowMajor, Byte))
	says("subarray: starts[0] is -1")(Subarray(two, one, []int{-1}, RowMajor, Byte))
	says("subarray: sizes has 1 entries but subsizes has 0")(Subarray(two, nil, one, RowMajor, Byte))
	says("subarray: sizes has 1 entries but starts has 0")(Subarray(two, one, nil, RowMajor, Byte))
	says("subarray: order is 7")(Subarray(two, one, one, 7, Byte))
	says("subarray: the type is not set")(Subarray(two, one, one, RowMajor, Type{}))
	says("darray: rank is 2, which is outside the grid [2]")(Darray(2, two, whole, two, RowMajor, Byte))
	says("darray: rank is -1")(Darray(-1, two, whole, two, RowMajor, Byte))
	says("darray: grid[0] is 0")(Darray(0, two, whole, []int{0}, RowMajor, Byte))
	says("darray: sizes[0] is -1")(Darray(0, []int{-1}, whole, one, RowMajor, Byte))
	says("darray: sizes has 1 entries but dists has 0")(Darray(0, two, nil, one, RowMajor, Byte))
	says("darray: sizes has 1 entries but grid has 0")(Darray(0, two, whole, nil, RowMajor, Byte))
	says("darray: the block size of dists[0] is -1")(Darray(0, two, []Distribution{Cyclic(-1)}, one, RowMajor, Byte))
	says("2 ranks one block of 3 each, which does not cover sizes[0] = 7; use at least 4,")(Darray(0, []int{7}, []Distribution{Block(3)}, two, RowMajor, Byte))

	_, err := Contiguous(math.MaxInt, Int16)
	assert.ErrorIs(t, err, ErrOverflow)
}

func TestOffsetMatchesTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ty := typetest.Any().Draw(t, "type")
		for i, want := range ty.Offsets(2) {
			if got := must(typeOf(ty.Def).Offset(int64(i))); got != want {
				t.Fatalf("data byte %d is at %d, not %d", i, got, want)
			}
		}
	})
}

func TestBeforeMatchesTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ty := typetest.Filetype(typetest.Basic(datatype.Int16)).Draw(t, "type")
		offsets := ty.Offsets(3)
		for offset := int64(-2); offset <= slices.Max(offsets); offset++ {
			want, _ := slices.BinarySearch(offsets, offset)
			if got := must(typeOf(ty.Def).Before(offset)); got != int64(want) {
				t.Fatalf("%d bytes lie before %d, not %d", got, offset, want)
			}
		}
	})
}

func TestSeeksFarAway(t *testing.T) {
	ty := must(Vector(1<<30, 1, 2, Float64))
	assert.EqualValues(t, int64(1<<33+3), must(ty.Offset(1<<32+3)))
	assert.EqualValues(t, int64(1<<32+3), must(ty.Before(1<<33+3)))
	assert.EqualValues(t, int64(math.MaxInt64), must(Byte.Before(math.MaxInt64)))

	_, err := ty.Offset(math.MaxInt64 - 1)
	assert.ErrorIs(t, err, ErrOverflow)
	_, err = Byte.Offset(math.MaxInt64)
	assert.ErrorIs(t, err, ErrOverflow)
	_, err = must(HIndexedBlock(1, []int64{-9}, Byte)).Before(math.MaxInt64)
	assert.ErrorIs(t, err, ErrOverflow)
	_, err = ty.Offset(-1)
	assert.ErrorIs(t, err, ErrInvalid)
}

func TestCopyMatchesTheModel(t *testing.T) {
	region := func(ty typetest.Type, count int64) Region {
		length, origin := ty.Buffer(count)
		return Region{bytes.Repeat([]byte{255}, int(length)), origin, count, typeOf(ty.Def)}
	}
	rapid.Check(t, func(t *rapid.T) {
		from, to := typetest.Any().Draw(t, "from"), typetest.Buffertype(typetest.Basic(datatype.Int32)).Draw(t, "to")
		src := region(from, rapid.Int64Range(0, 3).Draw(t, "count"))
		dst := region(to, src.Count*from.Size()/to.Size()+1)
		for i := range src.Bytes {
			src.Bytes[i] = byte(i % 251)
		}
		want, targets := slices.Clone(dst.Bytes), to.Offsets(dst.Count)
		for i, offset := range from.Offsets(src.Count) {
			want[dst.Origin+targets[i]] = src.Bytes[src.Origin+offset]
		}
		require.Equal(t, src.Count*from.Size(), must(Copy(dst, src)))
		require.True(t, bytes.Equal(want, dst.Bytes))
	})
}

func TestCopyChecksBeforeItWrites(t *testing.T) {
	spaced, data := must(Vector(2, 1, 2, Byte)), []byte("...")
	for want, dst := range map[string]Region{
		"touch bytes [1, 4), but the buffer has 3": {data, 1, 1, spaced},
		"touch bytes [-1, 2)":                      {data, -1, 1, spaced},
		"holds only 1":                             {data, 0, 1, Byte},
		"count is -1":                              {data, 0, -1, Byte},
		"the destination has no Type":              {data, 0, 1, Type{}},
	} {
		_, err := Unpack(dst, []byte("ab"))
		assert.ErrorIs(t, err, ErrInvalid)
		assert.ErrorContains(t, err, want)
	}
	_, err := Pack(data, Region{[]byte("ab"), 0, 1, spaced})
	assert.ErrorContains(t, err, "source buffer")
	assert.Equal(t, "...", string(data))
	must(Unpack(Region{data, 0, 1, spaced}, []byte("ab")))
	assert.Equal(t, "a.b", string(data))
}
