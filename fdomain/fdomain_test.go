package fdomain

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestDomainsAndStagesTileTheRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lo := rapid.SampledFrom([]int64{0, 1 << 40, math.MaxInt64 - 3000}).Draw(t, "base") + rapid.Int64Range(0, 999).Draw(t, "lo")
		whole := Range{lo, lo + rapid.Int64Range(1, 2000).Draw(t, "length")}
		n, block := rapid.IntRange(1, 12).Draw(t, "aggregators"), rapid.Int64Range(1, 300).Draw(t, "block")
		limit := rapid.Int64Range(1, 700).Draw(t, "stage")
		p := Cut(whole, n, block, limit)
		require.EqualValues(t, min(int64(n), (whole.Hi-1)/block-whole.Lo/block+1), p.Count())

		next, fewest, most := whole.Lo, int64(math.MaxInt64), int64(0)
		for i := range p.Count() {
			d := p.Domain(i)
			require.Equal(t, next, d.Lo)
			require.False(t, d.Empty())
			require.True(t, i == 0 || d.Lo%block == 0, "inner edge %d", d.Lo)
			require.Equal(t, [2]int{i, i}, [2]int{p.owner(d.Lo), p.owner(d.Hi - 1)})
			require.Less(t, p.RoundAt(i, d.Hi-1), p.Rounds())
			fewest, most = min(fewest, d.Len()), max(most, d.Len())
			for next < d.Hi {
				w := p.Window(i, p.RoundAt(i, next))
				require.Equal(t, next, w.Lo)
				require.True(t, w.Len() > 0 && w.Len() <= limit, "stage %v", w)
				require.True(t, limit < block || w.Hi == whole.Hi || w.Hi%block == 0, "stage edge %d", w.Hi)
				next = w.Hi
			}
			require.True(t, p.Window(i, p.RoundAt(i, d.Hi-1)+1).Empty())
		}
		require.Equal(t, whole.Hi, next)
		require.LessOrEqual(t, most-fewest, block)
	})
}

func TestDealtStagesTileTheRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lo, n := rapid.Int64Range(0, 999).Draw(t, "lo"), rapid.IntRange(1, 7).Draw(t, "aggregators")
		whole, stage := Range{lo, lo + rapid.Int64Range(1, 2000).Draw(t, "length")}, rapid.Int64Range(1, 90).Draw(t, "stage")
		block := rapid.Int64Range(1, 200).Draw(t, "block")
		p, bytes := Deal(whole, n, block, stage), int64(0)
		if rapid.Bool().Draw(t, "halved") {
			p.Halve()
		}
		for i := range n {
			for round := range p.Rounds() {
				if w := p.Window(i, round); !w.Empty() {
					first, last := p.Reach(w)
					require.Equal(t, []int{i, i, i}, []int{int(w.Lo / block % int64(n)), first, last})
					require.Equal(t, []int64{round, round}, []int64{p.RoundAt(i, w.Lo), p.RoundAt(i, w.Hi-1)})
					require.True(t, w.Lo >= whole.Lo && w.Hi <= whole.Hi)
					bytes += w.Len()
				}
			}
		}
		require.Equal(t, whole.Len(), bytes)
	})
}

func TestEmptyRangeHasNoDomains(t *testing.T) {
	p := Cut(Range{7, 7}, 4, 4096, 1<<20)
	require.Zero(t, p.Count())
}

// The time must not depend on the number of aggregators.
func BenchmarkPlan(b *testing.B) {
	for name, n := range map[string]int{"8": 8, "100000": 100_000} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				p := Cut(Range{12345, 1 << 45}, n, 4096, 1<<20)
				p.Window(p.owner(1<<44), 2)
			}
		})
	}
}
