package typetest

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
)

var etypes = rapid.SampledFrom([]Type{
	Basic(datatype.Byte), Basic(datatype.Int32), Basic(datatype.Complex128),
	Recipe{OpStruct, [][]int64{{1, 1}, {0, 8}}, []Type{Basic(datatype.Float64), Basic(datatype.Int16)}}.Build(),
})

func TestFiletypesAreLegal(t *testing.T) {
	for range 10 {
		rapid.Check(t, func(t *rapid.T) {
			etype := etypes.Draw(t, "etype")
			ft := Filetype(etype).Draw(t, "filetype")
			require.True(t, ft.Def.Monotonic())
			require.True(t, ft.Def.MadeOf(etype.Def))
			previous := int64(-1)
			for i, offset := range ft.Offsets(2) {
				if offset <= previous || int64(i)%etype.Size() == 0 && offset%etype.Extent() != 0 {
					t.Fatalf("data byte %d is at %d, after %d", i, offset, previous)
				}
				previous = offset
			}
		})
	}
}

func TestBuffertypesNeverOverlap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		etype := etypes.Draw(t, "etype")
		bt := Buffertype(etype).Draw(t, "buffertype")
		require.Positive(t, bt.Size())
		require.True(t, bt.Def.MadeOf(etype.Def))
		require.False(t, bt.Overlaps(4))
	})
}

// A generator that drifted to trivial types would weaken every test that uses it.
func TestAnyIsVaried(t *testing.T) {
	const draws = 500
	seen := map[string]int{}
	for seed := range draws {
		ty := Any().Example(seed)
		seen[string(ty.Op)]++
		for trait, has := range map[string]bool{
			"empty": ty.Size() == 0, "negative extent": ty.Extent() < 0, "negative lb": ty.LB < 0,
			"overlap": ty.Overlaps(1), "mixed": ty.Size() > 0 && ty.Def.Element() == nil, "many runs": ty.Def.Map().Runs() > 8,
		} {
			if has {
				seen[trait]++
			}
		}
	}
	require.Len(t, seen, len(ops)+1+6, "%v", seen)
	require.Less(t, seen["empty"], draws/3)
	require.Greater(t, seen["many runs"], draws/5)
}
