package datatype_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
)

// check runs a property on several batches of rapid's seeded cases.
func check(t *testing.T, property func(*rapid.T)) {
	for range 10 {
		rapid.Check(t, property)
	}
}

func offsets(d *datatype.Def, count int64) []int64 {
	all := []int64{}
	for offset, length := range d.Span(0, 0, count*d.Size()).All() {
		for i := range length {
			all = append(all, offset+i)
		}
	}
	return all
}

func requireModel(t require.TestingT, m typetest.Model, d *datatype.Def) {
	lb, ub := d.Bounds()
	require.Equal(t, []int64{m.Size(), m.LB, m.UB, m.Extent()}, []int64{d.Size(), lb, ub, d.Extent()}, "size, lb, ub, extent")
	wantLo, wantHi := m.TrueBounds()
	lo, hi := d.TrueBounds()
	require.Equal(t, []int64{wantLo, wantHi}, []int64{lo, hi}, "true bounds")
	require.True(t, slices.Equal(m.Offsets(2), offsets(d, 2)), "offsets of the data bytes")

	monotonic, previous := true, int64(0)
	for _, e := range m.Elements {
		monotonic, previous = monotonic && e.Offset >= previous, e.Offset
	}
	require.Equal(t, monotonic, d.Monotonic(), "monotonic")

	var n, bytes int64
	for _, e := range slices.Concat(m.Elements, m.Elements) {
		if d.ElementBytes(n) != bytes || d.Elements(bytes) != n || d.Elements(bytes+e.Size-1) != n {
			require.Fail(t, "elements are miscounted", "element %d, at data byte %d", n, bytes)
		}
		n, bytes = n+1, bytes+e.Size
	}
}

func basics(m typetest.Model) []*datatype.Def {
	var all []*datatype.Def
	for _, e := range m.Elements {
		all = append(all, e.Basic)
	}
	return all
}

func TestTypesMatchTheirTypemap(t *testing.T) {
	check(t, func(t *rapid.T) {
		ty := typetest.Any().Draw(t, "type")
		requireModel(t, ty.Model, ty.Def)

		var grouped []*datatype.Def
		for basic, n := range ty.Def.Groups(2) {
			grouped = append(grouped, slices.Repeat([]*datatype.Def{basic}, int(n))...)
		}
		require.True(t, slices.Equal(slices.Repeat(basics(ty.Model), 2), grouped), "groups")
	})
}

func TestFiletypesMatchTheirTypemap(t *testing.T) {
	check(t, func(t *rapid.T) {
		ty := typetest.Filetype(typetest.Basic(datatype.Int32)).Draw(t, "type")
		requireModel(t, ty.Model, ty.Def)
	})
}

func TestLayoutsMatchTheirTypemap(t *testing.T) {
	sizes := rapid.SampledFrom([]func(*datatype.Def) int64{
		func(b *datatype.Def) int64 { return (b.Size() + 1) / 2 },
		func(b *datatype.Def) int64 { return b.Size() },
		func(b *datatype.Def) int64 { return b.Size() + 3 },
		func(*datatype.Def) int64 { return 4 },
	})
	check(t, func(t *rapid.T) {
		ty, size := typetest.Any().Draw(t, "type"), sizes.Draw(t, "size")
		scale := datatype.NewScale(func(b *datatype.Def) (int64, error) { return size(b), nil })
		layout, err := scale.Layout(ty.Def)
		require.NoError(t, err)
		requireModel(t, ty.Scaled(size), layout)
		require.Same(t, layout, must(scale.Layout(ty.Def)))
	})
}

func TestMadeOfMatchesTheSignature(t *testing.T) {
	types := typetest.Any(datatype.Int32, datatype.Float32)
	check(t, func(t *rapid.T) {
		etype, ty := types.Draw(t, "etype"), types.Draw(t, "type")
		if rapid.Bool().Draw(t, "related") {
			lens := rapid.SliceOfN(rapid.Int64Range(0, 2), 3, 3).Draw(t, "lens")
			ty = typetest.Recipe{Op: typetest.OpStruct, Args: [][]int64{lens, {0, 64, 8}}, Parts: []typetest.Type{etype, ty, etype}}.Build()
		}
		whole, unit := basics(ty.Model), basics(etype.Model)
		want := len(whole) == 0 || len(unit) > 0 && slices.Equal(whole, slices.Repeat(unit, len(whole)/len(unit)))
		require.Equal(t, want, ty.Def.MadeOf(etype.Def))
	})
}

func TestItemsChecksExactly(t *testing.T) {
	check(t, func(t *rapid.T) {
		ty, count := typetest.Any().Draw(t, "type"), rapid.Int64Range(0, 3).Draw(t, "count")
		length, origin := ty.Buffer(count)
		span, err := ty.Def.Items(length, origin, count)
		require.NoError(t, err)
		require.Equal(t, count*ty.Size(), span.Len())
		if length > 0 {
			_, err = ty.Def.Items(length-1, origin, count)
			require.ErrorIs(t, err, datatype.ErrInvalid)
			_, err = ty.Def.Items(length, origin-1, count)
			require.ErrorIs(t, err, datatype.ErrInvalid)
		}
	})
}
