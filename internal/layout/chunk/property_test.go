package chunk

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func requireMap(t *testing.T, want model, m *Map) {
	t.Helper()
	runs := want.runs()
	sameRuns(t, runs, collect(whole(m).All()))
	require.EqualValues(t, len(want), m.Size())
	require.EqualValues(t, len(runs), m.Runs())
	require.Equal(t, want.ordered(), m.Ordered())
	wantLo, wantHi := want.bounds()
	lo, hi := m.Bounds()
	require.Equal(t, [2]int64{wantLo, wantHi}, [2]int64{lo, hi})
}

func TestMapsMatchTheModel(t *testing.T) {
	forSeeds(t, 6000, func(g *generator) {
		g.wide = g.IntN(3) == 0
		m, want := g.draw(1+g.IntN(6), 4000)
		requireMap(t, want, m)

		encoded, err := m.AppendBinary([]byte("prefix"))
		require.NoError(t, err)
		decoded, err := Decode(encoded[len("prefix"):])
		require.NoError(t, err)
		requireMap(t, want, decoded)
	})
}

func TestSpansMatchTheModel(t *testing.T) {
	forSeeds(t, 6000, func(g *generator) {
		g.wide = g.IntN(4) == 0
		s, want := g.span(-1)
		if g.IntN(3) == 0 {
			from := g.Int64N(s.Len() + 1)
			to := from + g.Int64N(min(s.Len()-from, g.pick(4, 4000))+1)
			if to < s.Len() {
				require.Equal(t, want[to], s.Slice(from, to).Offset(to-from), "offset past the end")
			}
			s, want = s.Slice(from, to), want[from:to]
		}
		require.NoError(t, s.Check())
		runs := want.runs()
		sameRuns(t, runs, collect(s.All()))
		for i := 1; i < len(want) && s.Ordered(); i++ {
			if hole := want[i] - want[i-1] - 1; hole > 0 && hole > s.WidestGap() {
				require.LessOrEqual(t, hole, s.WidestGap())
			}
		}
		for i, offset := range want {
			if got := s.Offset(int64(i)); got != offset {
				require.Equal(t, offset, got, "offset of byte %d", i)
			}
		}

		offset, dense := s.Dense()
		require.Equal(t, len(runs) <= 1, dense)
		if len(runs) == 1 {
			require.Equal(t, want[0], offset)
		}
		require.True(t, s.Runs() >= min(s.Len(), 1) && s.Runs() <= s.Len())

		grain := s.Grain()
		require.True(t, grain >= 1 && grain <= 4096 && grain&(grain-1) == 0)
		require.False(t, slices.ContainsFunc(runs, func(r run) bool { return (r.Offset|r.Length)%grain != 0 }))
		if (s.From|s.To)%g.unit == 0 {
			require.GreaterOrEqual(t, grain, g.unit)
		}

		wantLo, wantHi := want.bounds()
		lo, hi := s.Bounds()
		if !s.Ordered() {
			require.False(t, g.ordered)
			require.True(t, lo <= wantLo && hi >= wantHi)
			return
		}
		require.True(t, want.ordered())
		require.Equal(t, [2]int64{wantLo, wantHi}, [2]int64{lo, hi})
		probes := []int64{math.MinInt64, math.MaxInt64, 0}
		for _, r := range runs {
			probes = append(probes, r.Offset-1, r.Offset, r.Offset+1, r.Offset+r.Length, r.Offset+r.Length+1)
		}
		for _, probe := range probes {
			if below, _ := slices.BinarySearch(want, probe); s.Before(probe) != int64(below) {
				require.EqualValues(t, below, s.Before(probe), "bytes before %d", probe)
			}
		}
	})
}

func TestCopyMatchesTheModel(t *testing.T) {
	forSeeds(t, 4000, func(g *generator) {
		length := g.pick(g.Int64N(50), g.Int64N(2000), g.Int64N(10000))
		d, to, dstLen := g.placed(length, g.pick(0, 7))
		s, from, srcLen := g.placed(length, g.pick(0, 3))
		switch g.IntN(6) {
		case 0:
			d, to, dstLen = Contiguous(5, length), blockModel(length).repeated(5, 1, 0), length+9
		case 1:
			s, from, srcLen = Contiguous(0, length), blockModel(length), length
		case 2:
			s, from, srcLen = d, to, dstLen
		}
		src, dst := g.bytes(srcLen), g.bytes(dstLen)
		want := slices.Clone(dst)
		for i := range to {
			want[to[i]] = src[from[i]]
		}
		Copy(dst, d, src, s)
		require.Equal(t, want, dst)
	})
}

func TestFragmentsMatchTheModel(t *testing.T) {
	forSeeds(t, 5000, func(g *generator) {
		g.ordered = true
		s, want, end := g.placed(-1, g.pick(0, 11))
		skew := g.IntN(8)
		f := Fragment(AppendFragment(make([]byte, skew), s)[skew:])
		require.LessOrEqual(t, int64(len(f)), s.FragmentBound())
		require.LessOrEqual(t, s.FragmentBound(), 4*int64(len(f))+512, "the bound is loose")
		require.Zero(t, len(f)%8)
		sameRuns(t, want.runs(), collect(f.All()))

		n, err := f.Check(end)
		require.NoError(t, err)
		require.Equal(t, s.Len(), n)
		if n > 0 {
			_, err = f.Check(end - 1)
			require.ErrorIs(t, err, ErrCorrupt)
			_, err = f[:len(f)-1].Check(end)
			require.ErrorIs(t, err, ErrCorrupt)
		}

		stage, packed := g.bytes(end), g.bytes(n)
		wantStage := slices.Clone(stage)
		for i, offset := range want {
			wantStage[offset] = packed[i]
		}
		f.Scatter(stage, packed)
		require.Equal(t, wantStage, stage)
		back := make([]byte, n)
		f.Gather(back, stage)
		require.Equal(t, packed, back)
	})
}

func TestCoverMatchesTheModel(t *testing.T) {
	var c Cover // reused, as it is from stage to stage
	forSeeds(t, 2000, func(g *generator) {
		g.ordered = true
		var (
			spans  []Span
			models []model
			size   int64
			grain  = int64(maxGrain)
		)
		for range 1 + g.IntN(4) {
			s, want, end := g.placed(-1, g.Int64N(200)*g.unit)
			spans, models, size, grain = append(spans, s), append(models, want), max(size, end), min(grain, s.Grain())
		}
		size += g.pick(0, 0, 3)
		c.Reset(size, g.pick(grain, grain, 1))
		marked := make([]bool, size)
		for i, s := range spans {
			how := g.IntN(4)
			switch how {
			case 0:
				c.Unmark(s)
			case 1:
				c.MarkFragment(AppendFragment(nil, s))
			default:
				c.Mark(s)
			}
			for _, offset := range models[i] {
				marked[offset] = how != 0
			}
		}
		var want model
		for offset, on := range marked {
			if on {
				want = append(want, int64(offset))
			}
		}
		requireCover(t, want, &c)

		from := g.Int64N(size + 1)
		i, _ := slices.BinarySearch(want, from)
		lo, hi := c.Next(from)
		if rest := want[i:].runs(); len(rest) > 0 {
			require.Equal(t, rest[0], run{lo, hi - lo})
		} else {
			require.Equal(t, lo, hi)
		}
	})
}

func requireCover(t *testing.T, want model, c *Cover) {
	t.Helper()
	var got []run
	for lo, hi := c.Next(0); lo < hi; lo, hi = c.Next(hi) {
		got = append(got, run{lo, hi - lo})
	}
	sameRuns(t, want.runs(), got)
	require.EqualValues(t, len(want), c.Count())
	require.EqualValues(t, len(got), c.Runs())
	wantLo, wantHi := want.bounds()
	lo, hi := c.Bounds()
	require.Equal(t, [2]int64{wantLo, wantHi}, [2]int64{lo, hi})
}
