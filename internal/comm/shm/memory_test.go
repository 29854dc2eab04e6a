package shm

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// pageModel is a backing that only remembers which pages are committed.
type pageModel struct {
	heapBacking
	pages   map[int64]bool
	limit   int
	commits int
}

func (p *pageModel) commit(b block) bool {
	if len(p.pages)+int(b.size/pageSize) > p.limit {
		return false
	}
	p.commits++
	for at := b.offset; at < b.offset+b.size; at += pageSize {
		p.pages[at] = true
	}
	return true
}

func (p *pageModel) release(b block) {
	for at := b.offset; at < b.offset+b.size; at += pageSize {
		delete(p.pages, at)
	}
}

func TestAllocatorAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		model := &pageModel{pages: map[int64]bool{}, limit: rapid.IntRange(1, 64).Draw(t, "limit")}
		part := block{3 * pageSize, 64 * pageSize}
		e := newMemory(model, part)
		live := map[int64]int64{}
		for range 60 {
			if len(live) > 0 && rapid.Bool().Draw(t, "free") {
				offset := rapid.SampledFrom(slices.Sorted(maps.Keys(live))).Draw(t, "block")
				e.Free(offset)
				delete(live, offset)
			} else {
				size := rapid.Int64Range(1, 12*pageSize).Draw(t, "size")
				if offset, ok := e.Alloc(size); ok {
					require.NotContains(t, live, offset)
					live[offset] = size
				}
			}
			owned := map[int64]bool{}
			for offset, size := range live {
				require.True(t, offset >= part.offset && offset+size <= part.offset+part.size)
				for at := offset; at < offset+size; at += pageSize {
					require.True(t, model.pages[at] && !owned[at], "the page at %d", at)
					owned[at] = true
				}
			}
		}
		for offset := range live {
			e.Free(offset)
		}
		_, ok := e.Alloc(int64(model.limit) * pageSize)
		require.True(t, ok, "everything is free again")
	})
}

func TestFreedBlocksAreKeptUpToABound(t *testing.T) {
	model := &pageModel{pages: map[int64]bool{}, limit: 1 << 30}
	e := newMemory(model, block{0, 1 << 30})
	for range 10 {
		offset, _ := e.Alloc(1 << 20)
		e.Free(offset)
	}
	require.Equal(t, 1, model.commits)

	var offsets []int64
	for range 10 {
		offset, _ := e.Alloc(10 << 20)
		offsets = append(offsets, offset)
	}
	for _, offset := range offsets {
		e.Free(offset)
	}
	require.LessOrEqual(t, int64(len(model.pages))*pageSize, int64(maxIdleBytes))
}
