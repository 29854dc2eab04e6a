package chunk

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestStridedKernelsAtEveryLength(t *testing.T) {
	forSeeds(t, 10, func(g *generator) {
		for length := int64(1); length < 5000; length += 1 + length/300*97 {
			count, dstStride, srcStride := 1+g.Int64N(11), length+g.Int64N(70), length+g.Int64N(70)
			skew := g.Int64N(64)
			dst, src := g.bytes(skew+count*dstStride), g.bytes(count*srcStride)
			want := slices.Clone(dst)
			for k := range count {
				copy(want[skew+k*dstStride:][:length], src[(count-1-k)*srcStride:])
			}
			copyStrided(dst, skew, dstStride, src, (count-1)*srcStride, -srcStride, length, count)
			require.Equal(t, want, dst, "length %d", length)
		}
	})
}

func TestNativeKernelsAgreeWithPortable(t *testing.T) {
	forSeeds(t, 500, func(g *generator) {
		longest := g.pick(3, 40, 70, 300, 1100)
		var list runList
		pos, end := g.Int64N(100), int64(0)
		for range 1 + g.IntN(40) {
			length := g.pick(1+g.Int64N(longest), 1+g.Int64N(longest), min(longest, g.pick(64, 128, 256, 257, 512)))
			offset := max(end+g.Int64N(80)-10, 0)
			list = append(list, makeEntry(offset-50, pos))
			pos, end = pos+length, max(end, offset+length)
		}
		list = append(list, makeEntry(0, pos))

		mem, packed := g.bytes(end), g.bytes(list.size()+300)
		want, got := slices.Clone(packed), slices.Clone(packed)
		gatherListPortable(want, mem, 50, list)
		gatherList(got, mem, 50, list)
		require.Equal(t, want, got)

		want, got = slices.Clone(mem), slices.Clone(mem)
		scatterListPortable(want, packed, 50, list)
		scatterList(got, packed, 50, list)
		require.Equal(t, want, got)
	})
}

// The slices have spare capacity, which must not count as room.
func TestCopyPanicsRatherThanLeaveASlice(t *testing.T) {
	forSeeds(t, 1500, func(g *generator) {
		length := 1 + g.Int64N(2000)
		s, _, end := g.placed(length, 0)
		other, _, otherEnd := g.placed(length, 0)
		if g.IntN(2) == 0 {
			other, otherEnd = Contiguous(0, length), length
		}
		memory, src := make([]byte, end), g.bytes(otherEnd)
		short, outside := memory[:end-1], &memory[end-1]
		if g.IntN(2) == 0 {
			s, short, outside = s.Shift(-1), memory[1:], &memory[0]
		}
		require.Panics(t, func() { Copy(short, s, src, other) })
		require.Zero(t, *outside)
		require.Panics(t, func() { Copy(src, other, short, s) })
	})
	buffer := make([]byte, 64)
	require.Panics(t, func() { Copy(buffer, Contiguous(0, 8), buffer, Contiguous(8, 9)) }, "unequal lengths")
	require.Panics(t, func() { Copy(buffer, strided(1, 1<<62, 5), buffer, Contiguous(8, 5)) }, "a stride that wraps to 0")
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	stage, packed := make([]byte, benchStage), make([]byte, 2*benchStage)
	for _, l := range append(layouts(benchStage), layout{"nested", whole(doubled(10))}) {
		var (
			c   Cover
			sum int64
		)
		s := stageOf(l.span, 0).Slice(0, 2000)
		f := make(Fragment, 0, s.FragmentBound())
		allocs := testing.AllocsPerRun(3, func() {
			Copy(stage, s, packed, Contiguous(0, s.Len()))
			Copy(packed, Span{Map: byteMap, Extent: 2, To: s.Len()}, stage, s)
			lo, hi := s.Bounds()
			offset, _ := s.Dense()
			sum += lo + hi + offset + s.Before(777) + s.Runs() + s.FragmentBound()
			f = AppendFragment(f[:0], s)
			if _, err := f.Check(benchStage); err != nil || s.Check() != nil {
				t.Error(l.name, "is refused")
			}
			f.Scatter(stage, packed)
			f.Gather(packed, stage)
			c.Reset(benchStage, s.Grain())
			c.Mark(s)
			c.MarkFragment(f)
			for _, length := range s.All() {
				sum += length
			}
			for _, length := range f.All() {
				sum += length
			}
		})
		require.Zero(t, allocs, l.name)
	}
}

func TestIndexedMakesNoGarbage(t *testing.T) {
	lens, displs := dealt(8<<20, 8, 32, 2)
	elem := Block(8)
	var m *Map
	require.LessOrEqual(t, testing.AllocsPerRun(3, func() { m = must(Indexed(elem, 8, lens, 0, displs, 1)) }), 5.0)
	require.Equal(t, listKind, m.root.kind)
}
