package exchange

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

// witness notes which ranks write to each block.
type witness struct {
	storage.File
	rank    int
	mu      *sync.Mutex
	writers map[int64]map[int]bool
}

func (w witness) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	w.mu.Lock()
	for _, e := range d.File {
		for block := e.Offset / 512; block*512 < e.End(); block++ {
			if w.writers[block] == nil {
				w.writers[block] = map[int]bool{}
			}
			w.writers[block][w.rank] = true
		}
	}
	w.mu.Unlock()
	return w.File.WriteList(ctx, d)
}

func TestWhoWritesEachBlock(t *testing.T) {
	// sharedBlocks makes a call at each displacement, and counts the blocks with two writers.
	sharedBlocks := func(w world, s hints.Settings, displacements ...int64) (shared int) {
		s.Aggregators, s.BlockSize, s.StageSize = 3, 512, 1024
		p, f := plan.New(s, storage.Traits{}), openScratch(t, nil)
		defer f.Close(context.Background())
		var mu sync.Mutex
		writers := map[int64]map[int]bool{}
		require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
			for _, at := range displacements {
				share := strided(t, rank, w.ranks, 8, 777)
				share.File = share.File.Shift(at)
				if _, err := transfer(ctx, x, Request{Write: true, Share: share, Target: &listio.Target{File: witness{f, rank, &mu, writers}}}); err != nil {
					return err
				}
			}
			return nil
		}))
		for _, ranks := range writers {
			shared += min(len(ranks)-1, 1)
		}
		return shared
	}
	for _, w := range []world{{ranks: 4}, {ranks: 4, hosts: []int{0, 0, 1, 1}, shm: 1 << 20}} {
		require.Zero(t, sharedBlocks(w, hints.Settings{}, 40))
		require.Equal(t, 2, sharedBlocks(w, hints.Settings{AlignDomains: hints.Disable}, 40), "one at each inner edge")
		require.Positive(t, sharedBlocks(w, hints.Settings{}, 40, 5000, 17000))
		require.Zero(t, sharedBlocks(w, hints.Settings{PersistentDomains: hints.Enable}, 40, 5000, 17000))
	}
}
