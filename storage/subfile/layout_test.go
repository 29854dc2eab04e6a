package subfile

import (
	"io/fs"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// TestGridMatchesAWalk visits every byte of two arrays, and deals it to its chunk.
func TestGridMatchesAWalk(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 150 {
		l := Layout{Element: 1 + r.Int64N(3), Header: r.Int64N(9)}
		for range 1 + r.IntN(4) {
			l.Shape, l.Chunk = append(l.Shape, 1+r.Int64N(5)), append(l.Chunk, 1+r.Int64N(6))
		}
		l, err := l.Resolved()
		require.NoError(t, err)
		g, sizes := newGrid(l), map[int64]int64{}
		for offset := range l.Header + 2*volume(l.Shape, l.Element) {
			want := offset / g.full
			if offset >= l.Header {
				element, id, chunks := (offset-l.Header)/l.Element, int64(0), int64(1)
				for d := len(l.Shape) - 1; d >= 0; d-- {
					id += element % l.Shape[d] / l.Chunk[d] * chunks
					element, chunks = element/l.Shape[d], chunks*((l.Shape[d]+l.Chunk[d]-1)/l.Chunk[d])
				}
				want = g.headerChunks + element*chunks + id
			}
			id, at, run := g.locate(offset)
			last, lastAt, _ := g.locate(offset + run - 1)
			got := [...]int64{id, at, last, lastAt, g.offset(id, at), g.below(id, offset)}
			if got != [...]int64{want, sizes[id], id, at + run - 1, offset, at} {
				t.Fatalf("%+v, offset %d: got %v for chunk %d", l, offset, got, want)
			}
			sizes[id]++
		}
		for id, size := range sizes {
			require.Equal(t, size, g.size(id), "%+v", l)
		}
	}
}

func TestDefaultChunks(t *testing.T) {
	for _, c := range []struct{ shape, chunk []int64 }{
		{nil, []int64{512 << 10}},
		{[]int64{10, 10}, []int64{10, 10}},
		{[]int64{256, 256, 256}, []int64{16, 32, 32}},
		{[]int64{4096, 4096, 4096}, []int64{64, 64, 128}},
	} {
		l, err := Layout{Shape: c.shape, Element: 8}.Resolved()
		require.NoError(t, err)
		require.Equal(t, c.chunk, l.Chunk)
	}
}

func TestBadLayouts(t *testing.T) {
	for _, l := range []Layout{
		{Element: -1}, {Header: -1}, {Shape: []int64{0}}, {Chunk: []int64{2, 2}}, {Shape: []int64{4}, Chunk: []int64{-1}},
		{Shape: []int64{4, 4}, Chunk: []int64{2}}, {Shape: []int64{1 << 40, 1 << 40}}, {Chunk: []int64{maxChunk + 1}},
	} {
		_, err := l.Resolved()
		require.ErrorIs(t, err, fs.ErrInvalid, "%+v", l)
	}
}
