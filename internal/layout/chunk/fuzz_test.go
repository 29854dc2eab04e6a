package chunk

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzDecode(f *testing.F) {
	for _, m := range []*Map{Block(0), Block(9), record(0).Map, box(8, 16, 20, 999, 3).Map, doubled(8), irregular(4000, 8, 8, 2).Map} {
		encoded, _ := m.AppendBinary(nil)
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		encoded, err := m.AppendBinary(nil)
		require.NoError(t, err)
		again, err := Decode(encoded)
		require.NoError(t, err)
		require.Equal(t, m.Size(), again.Size())
		require.NoError(t, whole(m).Check())

		lo, hi := m.Bounds()
		from := max(m.Size()-500, 0)
		s := whole(m).Slice(from, m.Size())
		runs := collect(s.All())
		sameRuns(t, runs, collect(whole(again).Slice(from, m.Size()).All()))
		var pos int64
		for _, r := range runs {
			require.True(t, r.Length > 0 && r.Offset >= lo && r.Offset+r.Length <= hi)
			require.Equal(t, r.Offset, s.Offset(pos))
			if m.Ordered() {
				require.Equal(t, pos, s.Before(r.Offset))
			}
			pos += r.Length
		}
		require.Equal(t, s.Len(), pos)
	})
}

func FuzzFragment(f *testing.F) {
	const size = 4096
	for _, s := range []Span{Contiguous(5, 99), strided(8, 16, 803), record(500), irregular(3000, 8, 8, 2), whole(doubled(6))} {
		f.Add(AppendFragment(nil, s))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		fragment := Fragment(data)
		n, err := fragment.Check(size)
		if err != nil {
			require.ErrorIs(t, err, ErrCorrupt)
			return
		}
		var want model
		for offset, length := range fragment.All() {
			want = append(want, blockModel(length).repeated(offset, 1, 0)...)
		}
		require.Len(t, want, int(n))
		require.True(t, want.ordered())

		stage, wantStage, packed := make([]byte, size), make([]byte, size), make([]byte, n)
		for i, offset := range want {
			packed[i] = byte(i) | 1
			wantStage[offset] = packed[i]
		}
		fragment.Scatter(stage, packed)
		require.Equal(t, wantStage, stage)
		back := make([]byte, n)
		fragment.Gather(back, stage)
		require.Equal(t, packed, back)

		var c Cover
		c.Reset(size, 1)
		c.MarkFragment(fragment)
		requireCover(t, want, &c)
	})
}

func TestDecodeRefusesDamage(t *testing.T) {
	encode := func(numbers ...int64) []byte {
		b := []byte{codecVersion}
		for _, n := range numbers {
			b = binary.AppendVarint(b, n)
		}
		return b
	}
	const block, repeat, list, sequence = int64(blockKind), int64(repeatKind), int64(listKind), int64(sequenceKind)
	for name, data := range map[string][]byte{
		"other version":     {codecVersion + 1, 0, 0},
		"trailing bytes":    encode(0, 1, block, 8, 0),
		"unknown kind":      encode(0, 1, 9, 8),
		"empty block":       encode(0, 1, block, 0),
		"cycle":             encode(0, 1, repeat, 0, 2, 16),
		"overflow":          encode(0, 2, block, 1<<40, repeat, 0, 1<<40, 0),
		"overflowing start": encode(1<<63-1, 1, block, 8),
		"claimed runs":      encode(0, 1, list, 1<<40, 0, 1),
		"empty list":        encode(0, 1, list, 0),
		"empty sequence":    encode(0, 1, sequence, 0),
	} {
		_, err := Decode(data)
		require.ErrorIs(t, err, ErrCorrupt, name)
	}
	good, _ := must(Repeat(doubled(6), 3, 1000)).AppendBinary(nil)
	for n := range good {
		_, err := Decode(good[:n])
		require.ErrorIs(t, err, ErrCorrupt, "cut to %d bytes", n)
	}
}

func TestFragmentCheckRefusesDamage(t *testing.T) {
	encode := func(words ...int64) (f Fragment) {
		for _, w := range words {
			f = binary.LittleEndian.AppendUint32(f, uint32(w))
		}
		return f
	}
	for name, f := range map[string]Fragment{
		"negative offset":     encode(-1, 1, 0, 8),
		"no repeats":          encode(0, 0, 8, 8),
		"empty run":           encode(0, 1, 0, 0),
		"overlapping repeats": encode(0, 2, 7, 8),
		"huge reach":          encode(0, -1, -1, 8),
		"overlapping records": encode(0, 1, 0, 8, 7, 1, 0, 8),
		"empty list":          encode(0, 1, 0, listShape, 0, 0),
		"claimed runs":        encode(0, 1, 0, -1, 0, 0),
		"falling positions":   encode(0, 1, 0, listShape|2, 0, 8, 16, 4, 0, 12),
		"falling offsets":     encode(0, 1, 0, listShape|2, 16, 0, 0, 4, 0, 8),
	} {
		_, err := f.Check(100)
		require.ErrorIs(t, err, ErrCorrupt, name)
	}
}

func TestFragmentsAreCompact(t *testing.T) {
	for _, s := range []Span{strided(8, 16, 1<<29), record(1 << 28), box(1024, 2048, 256, 1<<20, 2)} {
		require.LessOrEqual(t, s.Slice(3, s.Len()-3).FragmentBound(), int64(256))
	}
	s := irregular(1<<20, 8, 32, 4)
	require.LessOrEqual(t, int64(len(AppendFragment(nil, s))), 8*s.Map.Runs()+32)
}

func TestFragmentOfPartOfAFarMap(t *testing.T) {
	far := irregular(1<<30, 1<<12, 32, 4).Shift(1 << 40)
	s := stageOf(far, 1<<20+1000)
	require.Positive(t, s.Len())
	sameRuns(t, collect(s.All()), collect(Fragment(AppendFragment(nil, s)).All()))

	require.Panics(t, func() { AppendFragment(nil, far) })
	require.Panics(t, func() { AppendFragment(nil, strided(8, -8, 16).Shift(8)) })
	require.Panics(t, func() { new(Cover).Mark(s) })
}
