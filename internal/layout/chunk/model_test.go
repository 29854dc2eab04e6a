package chunk

import (
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// model is the offset of every data byte, in data order: the independent answer
// that maps are held against.
type model []int64

type run struct{ Offset, Length int64 }

func blockModel(length int64) model {
	m := make(model, length)
	for i := range m {
		m[i] = int64(i)
	}
	return m
}

// repeated returns count copies of m, stride apart, the first shifted by at.
func (m model) repeated(at, count, stride int64) model {
	var out model
	for k := range count {
		for _, offset := range m {
			out = append(out, at+k*stride+offset)
		}
	}
	return out
}

func (m model) runs() []run {
	var runs []run
	for i, offset := range m {
		if i > 0 && offset == m[i-1]+1 {
			runs[len(runs)-1].Length++
		} else {
			runs = append(runs, run{offset, 1})
		}
	}
	return runs
}

func (m model) bounds() (lo, hi int64) {
	if len(m) == 0 {
		return 0, 0
	}
	return slices.Min(m), slices.Max(m) + 1
}

func (m model) ordered() bool {
	for i := 1; i < len(m); i++ {
		if m[i] <= m[i-1] {
			return false
		}
	}
	return true
}

func collect(seq iter.Seq2[int64, int64]) []run {
	var runs []run
	for offset, length := range seq {
		runs = append(runs, run{offset, length})
	}
	return runs
}

func whole(m *Map) Span { return Span{Map: m, To: m.Size()} }

func must(m *Map, err error) *Map {
	if err != nil {
		panic(err)
	}
	return m
}

// generator draws random nested maps, each with its model.
type generator struct {
	*rand.Rand
	ordered bool  // only maps that are Ordered
	wide    bool  // some gaps do not fit in 32 bits
	unit    int64 // every length and offset is a multiple of it
}

// forSeeds runs a property once for each seed, and names the seed that fails.
func forSeeds(t *testing.T, seeds int, property func(g *generator)) {
	t.Helper()
	if testing.Short() {
		seeds /= 10
	}
	seed := 0
	defer func() {
		if seed < seeds {
			t.Logf("failed with seed %d", seed)
		}
	}()
	for ; seed < seeds; seed++ {
		g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 1))}
		g.ordered, g.unit = g.IntN(2) == 0, g.pick(1, 1, 1, 2, 4, 8)
		property(g)
	}
}

func (g *generator) pick(choices ...int64) int64 { return choices[g.IntN(len(choices))] }

// gap returns the distance from the end of one thing to the start of the next.
func (g *generator) gap(width int64) int64 {
	gap := g.pick(0, 0, 1, 2, g.Int64N(10), g.Int64N(80)) * g.unit
	if g.wide && g.IntN(8) == 0 {
		gap += g.pick(1<<29, 1<<30, 1<<31-64, 1<<33)
	}
	if !g.ordered && g.IntN(3) == 0 {
		return g.pick(-gap, -width, -2*width-gap)
	}
	return gap
}

func (g *generator) count(room int64) int64 {
	return min(g.pick(1, 2, 2, 3, g.Int64N(6), g.Int64N(20), g.Int64N(70)), max(room, 1))
}

// draw returns a map of about budget bytes at most.
func (g *generator) draw(depth int, budget int64) (*Map, model) {
	if depth == 0 || budget < 2*g.unit {
		length := min(g.pick(1, 1, 2, 3, 4, g.Int64N(20), g.Int64N(20), g.Int64N(600)), max(budget/g.unit, 1)) * g.unit
		return Block(length), blockModel(length)
	}
	switch g.IntN(7) {
	case 0:
		m, want := g.draw(depth-1, budget)
		by := (g.Int64N(100) - 50) * g.unit
		return must(Shift(m, by)), want.repeated(by, 1, 0)
	case 1, 2:
		count := g.count(budget)
		m, want := g.draw(depth-1, budget/max(count, 1))
		stride := g.stride(m, want)
		return must(Repeat(m, count, stride)), want.repeated(0, count, stride)
	case 3, 4:
		return g.drawConcat(depth, budget)
	default:
		return g.drawIndexed(depth, budget)
	}
}

// stride returns a distance at which to repeat m.
func (g *generator) stride(m *Map, want model) int64 {
	lo, hi := want.bounds()
	if n := m.root; n.kind == repeatKind && g.IntN(3) == 0 {
		return n.count * n.stride
	}
	if !g.ordered && len(want) > 0 && g.IntN(6) == 0 {
		return want[len(want)-1] + 1 - want[0] // the copies' runs join
	}
	return hi - lo + g.gap(hi-lo)
}

func (g *generator) drawConcat(depth int, budget int64) (*Map, model) {
	var (
		parts  []*Map
		displs []int64
		all    model
		m      *Map
		want   model
		end    int64
	)
	count := g.pick(0, 2, 2, 3, 3, 4, 6)
	for range count {
		if m == nil || g.IntN(3) > 0 {
			m, want = g.draw(g.IntN(depth), budget/count)
		}
		lo, hi := want.bounds()
		at := end - lo + g.gap(hi-lo)
		parts, displs, all, end = append(parts, m), append(displs, at), append(all, want.repeated(at, 1, 0)...), at+hi
	}
	return must(Concat(parts, displs)), all
}

func (g *generator) drawIndexed(depth int, budget int64) (*Map, model) {
	count := g.count(budget / 2)
	m, want := g.draw(g.IntN(depth), budget/max(2*count, 1))
	lo, hi := want.bounds()
	extent := g.pick(hi-lo, hi-lo, g.stride(m, want))
	unit, blockLen := g.pick(1, g.unit), g.pick(1, 1, 2, 3)
	fixedLen, fixedGap, gap := g.IntN(3) == 0, g.IntN(4) == 0, g.gap(hi-lo)
	var (
		lens   []int32
		displs []int64
		all    model
		at     = g.Int64N(9) * g.unit
	)
	for range count {
		n := blockLen
		if !fixedLen {
			n = g.Int64N(5)
			lens = append(lens, int32(n))
		}
		if !fixedGap {
			gap = g.gap(hi - lo)
		}
		displs, all = append(displs, at/unit), append(all, want.repeated(at, n, extent)...)
		at += n*extent + gap
	}
	return must(Indexed(m, extent, lens, blockLen, displs, unit)), all
}

// span returns a span of the given length, or of a random one if that is negative.
func (g *generator) span(length int64) (Span, model) {
	var (
		m    *Map
		tile model
	)
	for len(tile) == 0 {
		m, tile = g.draw(g.IntN(6), g.pick(30, 300, 3000))
	}
	size := int64(len(tile))
	if length < 0 {
		length = g.pick(size, g.Int64N(size+1), g.Int64N(3*size), g.Int64N(3000)) / g.unit * g.unit
	}
	s := Span{Map: m, Base: (g.Int64N(200) - 100) * g.unit, Extent: g.stride(m, tile)}
	s.From = g.pick(0, g.Int64N(3*size)) / g.unit * g.unit
	s.To = s.From + length
	want := make(model, length)
	for i := range want {
		pos := s.From + int64(i)
		want[i] = s.Base + pos/size*s.Extent + tile[pos%size]
	}
	return s, want
}

// placed is span, moved so that its lowest byte is at offset margin. It also
// returns the end of its highest.
func (g *generator) placed(length, margin int64) (s Span, want model, end int64) {
	for {
		s, want = g.span(length)
		if lo, hi := want.bounds(); hi-lo < 1<<17 {
			return s.Shift(margin - lo), want.repeated(margin-lo, 1, 0), margin + hi - lo
		}
	}
}

func (g *generator) bytes(n int64) []byte {
	b := make([]byte, n)
	var seed [32]byte
	seed[0], seed[1] = byte(g.Uint32()), byte(g.Uint32())
	_, _ = rand.NewChaCha8(seed).Read(b)
	return b
}

// sameRuns is require.Equal without its reflection on the path that passes.
func sameRuns(t testing.TB, want, got []run) {
	t.Helper()
	if !slices.Equal(want, got) {
		require.Equal(t, want, got)
	}
}
