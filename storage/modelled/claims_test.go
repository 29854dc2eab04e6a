package modelled_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/modelled"
	"github.com/collio/collio/transport"
)

// These tests show by counts what aligned domains and even placement promise.

const block = 4096

// job is one collective write that leaves no hole: the ranks take turns with
// runs of bytes, from some offset on.
type job struct {
	psets, psetSize, short int // the last pset lacks short ranks
	perPset                int
	run, runs              int // on each rank
	offset, stage          int64
}

func (j job) ranks() int { return j.psets*j.psetSize - j.short }

func jobs() (all []job) {
	random := rand.New(rand.NewPCG(6, 4))
	count := 8
	if testing.Short() {
		count = 3
	}
	for range count {
		j := job{
			psets: 2 + random.IntN(3), psetSize: 8 << random.IntN(4), perPset: 1 + random.IntN(4), short: random.IntN(2) * random.IntN(5),
			run: 1 + random.IntN(3000), offset: random.Int64N(3 * block), stage: block << random.IntN(4),
		}
		j.runs = (200_000+random.IntN(200_000))/j.run/j.ranks() + 2
		all = append(all, j)
	}
	return all
}

// write carries out j with an I/O node for each pset, and checks the file.
func (j job) write(t *testing.T, more mpiio.Hints) modelled.Counts {
	model := modelled.Model{Nodes: j.psets, Link: 1 << 40, Node: 1 << 40, Block: block}
	name := model.Over("mem://" + t.Name())
	hints := mpiio.Hints{
		"collio_pset_size": fmt.Sprint(j.psetSize), "collio_pset_aggregators": fmt.Sprint(j.perPset), "cb_buffer_size": fmt.Sprint(j.stage),
	}
	maps.Copy(hints, more)
	require.NoError(t, transport.Run(t.Context(), j.ranks(), func(ctx context.Context, c transport.Comm) error {
		filetype, err := chunkmap.Vector(j.runs, j.run, j.run*c.Size(), chunkmap.Byte)
		if err != nil {
			return err
		}
		f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.WriteOnly, hints)
		if err != nil {
			return err
		}
		if err = f.SetView(ctx, mpiio.View{Displacement: j.offset + int64(c.Rank()*j.run), Filetype: filetype}); err == nil {
			_, err = f.WriteAll(ctx, mpiio.Slice(bytes.Repeat([]byte{byte(c.Rank())}, j.runs*j.run)))
		}
		return cmp.Or(err, f.Close(ctx))
	}), "%+v", j)
	counts, err := modelled.Take(name)
	require.NoError(t, err)

	var turn []byte
	for rank := range j.ranks() {
		turn = append(turn, bytes.Repeat([]byte{byte(rank)}, j.run)...)
	}
	want := bytes.Repeat(turn, j.runs)
	got := make([]byte, len(want))
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true})
	require.NoError(t, err)
	_, err = f.ReadList(t.Context(), storage.IOD{Memory: [][]byte{got}, File: []storage.Extent{{Offset: j.offset, Length: int64(len(got))}}})
	require.NoError(t, cmp.Or(err, f.Close(t.Context()), storage.Remove(t.Context(), name)))
	require.True(t, bytes.Equal(want, got), "%+v", j)
	require.EqualValues(t, len(want), counts.Total().BytesWritten, "%+v", j)
	return counts
}

func TestWithAlignedDomainsNoBlockHasTwoWriters(t *testing.T) {
	var edges, shared int
	for _, j := range jobs() {
		for _, persistent := range []string{"disable", "enable"} {
			counts := j.write(t, mpiio.Hints{"collio_align_domains": "enable", "collio_persistent_domains": persistent})
			for index, b := range counts.Blocks {
				require.Len(t, b.Writers, 1, "block %d of %+v", index, j)
			}
			require.Zero(t, counts.Total().Takeovers)
			require.Greater(t, len(counts.Total().Writers), 1)
		}
		edges += j.psets*j.perPset - 1
		shared += j.write(t, mpiio.Hints{"collio_align_domains": "disable"}).SharedBlocks()
	}
	require.InDelta(t, edges, shared, 2, "without alignment, the block at nearly every edge is shared")
}

func TestWithEvenPlacementLoadsDifferByAtMostABlockForEachAggregator(t *testing.T) {
	for _, j := range jobs() {
		var loads, blocks []int64
		even := j.write(t, mpiio.Hints{"collio_placement": "even"})
		for pset, node := range even.Nodes {
			require.Len(t, node.Writers, j.perPset, "%+v", j)
			for _, rank := range node.Writers {
				require.Equal(t, pset, rank/j.psetSize, "a pset talks only to its own node")
			}
			var touched int64
			for _, b := range even.Blocks {
				if b.Writers[0]/j.psetSize == pset {
					touched++
				}
			}
			loads, blocks = append(loads, node.BytesWritten), append(blocks, touched)
		}
		require.LessOrEqual(t, slices.Max(blocks)-slices.Min(blocks), int64(j.perPset), "%+v", j)
		require.LessOrEqual(t, slices.Max(loads)-slices.Min(loads), int64(j.perPset*block), "%+v", j)

		if j.psets*j.perPset <= j.psetSize {
			first := j.write(t, mpiio.Hints{"collio_placement": "first"})
			require.Equal(t, first.Total().BytesWritten, first.Nodes[0].BytesWritten, "the first ranks load one node alone")
		}
	}
}
