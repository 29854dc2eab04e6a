package bench

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// shares plans p for goroutine ranks.
func shares(t *testing.T, p pattern, size int64, e element, ranks int) []share {
	common := &problem{size: size, element: p.element(int(e)), ranks: ranks}
	common.local.count = ranks
	all := make([]share, ranks)
	for rank := range all {
		var err error
		all[rank], err = p.plan(common, rank)
		require.NoError(t, err)
	}
	return all
}

func TestReferenceSizes(t *testing.T) {
	// The bytes that workloads.c defines for 2 and for 3 ranks.
	want := map[string][2]int64{
		"contig": {134217728, 134217720}, "block3d": {134217728, 134217728}, "halo3d": {134217728, 134217728},
		"irregular": {134217728, 134217728}, "cyclic": {33554432, 33554424}, "hard": {134160832, 134113824},
		"tiny": {2048000, 3072000},
	}
	for _, p := range patterns {
		for i, size := range want[p.name] {
			require.Equal(t, size, 8*shares(t, p, DefaultSize, DefaultElement, 2+i)[0].total, p.name)
		}
	}
}

func TestEachElementHasOneOwner(t *testing.T) {
	for _, p := range slices.Concat(patterns, applications) {
		for _, ranks := range []int{1, 2, 5, 12, 31, 64} {
			for _, size := range []int64{24, 1000, 300_001} {
				all := shares(t, p, size, 24, ranks)
				owners := make([]byte, all[0].total)
				for _, s := range all {
					s.rows(func(_, index, length int64) {
						for i := range length {
							owners[index+i]++
						}
					})
				}
				require.NotEmpty(t, owners)
				require.Equal(t, len(owners), bytes.Count(owners, []byte{1}), "%s, %d ranks, size %d", p.name, ranks, size)
			}
		}
	}
}

func TestAProcessDealsItselfTheSameRuns(t *testing.T) {
	const size, ranks = 100_000, 5
	for rank, want := range shares(t, pattern{plan: planIrregular}, size, 8, ranks) {
		alone := &problem{size: size, element: 8, ranks: ranks}
		alone.local.first, alone.local.count = rank, 1
		got, err := planIrregular(alone, rank)
		require.NoError(t, err)
		require.Equal(t, want.content(8), got.content(8))
	}
}

func TestValues(t *testing.T) {
	b := make([]byte, 48)
	element(24).fill(b, 10)
	require.Equal(t, 35.0, math.Float64frombits(binary.NativeEndian.Uint64(b[40:])))
	element(4).fill(b, 1<<24)
	require.EqualValues(t, 1<<24+1, binary.NativeEndian.Uint32(b[4:]))

	b = make([]byte, 100_001)
	element(1).fill(b, 0)
	require.Equal(t, -1, bytes.IndexByte(b, 0xff), "a value is blank")
	blank(b)
	require.Equal(t, len(b), bytes.Count(b, []byte{0xff}))
}
