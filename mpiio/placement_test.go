package mpiio_test

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	_ "github.com/collio/collio/storage/modelled"
	"github.com/collio/collio/transport"
)

var registerLastOfEachPset = sync.OnceValue(func() error {
	return mpiio.RegisterPlacement("last_of_each", func(l mpiio.Topology) (chosen []int) {
		for _, pset := range l.Psets {
			chosen = append(chosen, pset[len(pset)-1])
		}
		return chosen
	})
})

func TestProgramPlacesTheAggregators(t *testing.T) {
	require.NoError(t, registerLastOfEachPset())
	require.ErrorIs(t, mpiio.RegisterPlacement("EVEN", func(mpiio.Topology) []int { return nil }), mpiio.ErrArgument)
	onBothKinds(t, func(c *cluster) {
		c.run(7, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"collio_placement": "last_of_each", "collio_pset_size": "3"})
			r.Equal("2,5,6", f.Hints()["collio_aggregators"])
			r.NoError(setDealtView(r.ctx, r.comm, f, 8))
			r.gives(8000)(f.WriteAll(r.ctx, mpiio.Slice(make([]byte, 8000))))
			r.ErrorIs(f.SetHints(r.ctx, mpiio.Hints{"collio_aggregator_list": "0,7"}), mpiio.ErrHint)
			r.close(f)
		})
	})
}

func TestEachPsetOpensItsOwnIONode(t *testing.T) {
	for _, c := range []struct {
		hints mpiio.Hints
		want  []int // by rank
	}{
		{nil, []int{0, 0, 0, 1, 1, 2, 2}},
		{mpiio.Hints{"collio_pset_size": "2"}, []int{0, 0, 1, 1, 2, 2, 0}},
	} {
		disk := faulty.New()
		require.NoError(t, transport.Run(t.Context(), 7, func(ctx context.Context, comm transport.Comm) error {
			f, err := mpiio.Open(ctx, comm, disk.Name("modelled://nodes=3@mem://psets"), createMode|mpiio.DeleteOnClose, c.hints)
			if err != nil {
				return err
			}
			return f.Close(ctx)
		}))
		got := make([]int, 7)
		require.Len(t, disk.Calls(faulty.Open), 7)
		for _, call := range disk.Calls(faulty.Open) {
			got[call.Options.Client] = call.Options.Node
		}
		require.Equal(t, c.want, got)
	}
}

func TestBlocksWithGapsAreNotExchangedHoweverTheRanksLie(t *testing.T) {
	const each = 20_000
	everywhere(t, func(c *cluster) {
		c.run(4, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.gives(4 * each)(f.WriteAtAll(r.ctx, int64(r.id)<<20, mpiio.Slice(series(0, 1, each))))
			r.close(f)
		})
		for _, call := range c.disk.Calls(faulty.Write) {
			require.Zero(c.t, call.Bytes%(4*each), "a share was cut into stages")
		}
	})
}
