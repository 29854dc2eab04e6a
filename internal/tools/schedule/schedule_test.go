package schedule

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

// observed is what a real call has done.
type observed struct {
	Aggregators                           int
	Stages, Messages, Empty, BytesBetween int64
}

// perform makes the call on simulated processes, and counts at the driver and on the wire.
func perform(t *testing.T, c Config) (got observed) {
	resolved := &call{Config: c}
	require.NoError(t, resolved.settle(new(Report)))
	hosts := make([]int, c.Ranks)
	for host, h := range resolved.job.Hosts {
		for _, rank := range h.Ranks {
			hosts[rank] = host
		}
	}
	d, err := bench.Describe(c.Pattern, c.Size, bench.DefaultElement, c.Ranks)
	require.NoError(t, err)
	disk, path := faulty.New(), t.TempDir()+"/data"
	disk.SetTraits(func(traits *storage.Traits) { *traits = resolved.plan.Traits; traits.Readable = true })
	disk.SetStriping(resolved.layout...)
	require.NoError(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, d.Bytes)))

	spans := make([]chunk.Span, c.Ranks)
	var messages, empty atomic.Int64
	require.NoError(t, fabric.RunSimulated(t.Context(), hosts, 24<<20, func(ctx context.Context, g *fabric.Group) error {
		part, err := d.Part(g.Rank())
		require.NoError(t, err)
		mode, move := mpiio.WriteOnly, (*mpiio.File).WriteAtAll
		if c.Read {
			mode, move = mpiio.ReadOnly, (*mpiio.File).ReadAtAll
		}
		f, err := mpiio.Open(ctx, transport.Comm(fabric.HandleOf(g)), disk.Name(path), mode, c.Hints)
		require.NoError(t, err)
		require.NoError(t, f.SetView(ctx, part.View))
		_, offset, length := part.Call(0)
		view := f.View()
		spans[g.Rank()] = datatype.Handle(view.Filetype).Def().Span(view.Displacement, offset*view.Etype.Size(), offset*view.Etype.Size()+length)
		_, err = move(f, ctx, offset, mpiio.Typed(make([]byte, part.Count*part.Memtype.Extent()), part.Count, part.Memtype))
		counts := g.Endpoint().Counters()
		messages.Add(counts.Streamed)
		empty.Add(counts.Empty)
		return errors.Join(err, f.Close(ctx))
	}))

	got = observed{Messages: messages.Load(), Empty: empty.Load()}
	clients := map[int]bool{}
	for _, request := range slices.Concat(disk.Calls(faulty.Write), disk.Calls(faulty.Read)) {
		got.Stages, clients[request.Client] = got.Stages+1, true
		for rank, span := range spans {
			for _, e := range request.Extents {
				if hosts[rank] != hosts[request.Client] && span.Len() > 0 {
					got.BytesBetween += span.Before(e.End()) - span.Before(e.Offset)
				}
			}
		}
	}
	got.Aggregators = len(clients)
	return got
}

func TestCountsEqualARealRun(t *testing.T) {
	random, staged := rand.New(rand.NewPCG(1, 2)), 0
	for _, pattern := range slices.Concat(bench.PatternNames(), bench.ApplicationNames()) {
		for range 5 {
			c := Config{
				Pattern: pattern, Size: 3 << 20, Ranks: 2 + random.IntN(11), Deal: random.IntN(2) == 0, Read: random.IntN(3) == 0,
				Storage: []string{"network", "striped"}[random.IntN(2)],
				Hints:   map[string]string{"cb_buffer_size": []string{"16KiB", "256KiB", "1MiB"}[random.IntN(3)], "striping_unit": "256KiB"},
			}
			if c.Hosts = 1 + random.IntN(min(c.Ranks, 5)); !c.Read && random.IntN(3) == 0 {
				c.Storage = "local"
			}
			if random.IntN(2) == 0 {
				c.Hints["collective_buffering"] = "true"
			}
			r, err := Plan(t.Context(), c)
			require.NoError(t, err, "%+v", c)
			got := perform(t, c)
			if r.Stages == 0 {
				require.Zero(t, got.Messages+got.BytesBetween, "%+v", c)
				continue
			}
			require.Equal(t, observed{r.Aggregators, r.Stages, r.Messages, r.EmptyMessages, r.BytesBetweenHosts}, got, "%+v", c)
			staged++
		}
	}
	require.Greater(t, staged, 40)
}

func TestBlocksOfRanksDealtToHostsAreNotExchanged(t *testing.T) {
	c := Config{Pattern: "contig", Size: 6 << 20, Ranks: 6, Hosts: 2, Deal: true}
	r, err := Plan(t.Context(), c)
	require.NoError(t, err)
	require.Equal(t, "alone", r.Route)
	require.Equal(t, observed{Aggregators: 6, Stages: 6}, perform(t, c))
}

func TestAMachineOfAHundredThousandRanks(t *testing.T) {
	r, err := Plan(t.Context(), Config{Pattern: "block3d", Size: 1 << 37, Ranks: 100_000, Hosts: 2000, Hints: map[string]string{"striping_factor": "250", "striping_unit": "8MiB"}})
	require.NoError(t, err)
	require.Equal(t, (r.Bytes-1)/(8<<20)+1, r.Stages)
	require.InEpsilon(t, r.Bytes, r.BytesBetweenHosts, 0.05)
	require.InEpsilon(t, r.Bytes/250, r.BusiestDevice.Bytes, 0.05)
}

func TestRefusals(t *testing.T) {
	for want, c := range map[string]Config{
		"--ranks":      {Ranks: MaxRanks + 1, Hosts: 1},
		"--hosts":      {Ranks: 2, Hosts: 3},
		"no storage":   {Ranks: 2, Hosts: 1, Storage: "tape"},
		"cb_nodes":     {Ranks: 2, Hosts: 1, Hints: map[string]string{"cb_nodes": "two"}},
		"every run":    {Ranks: 2, Hosts: 1, Pattern: "irregular", Size: 1 << 40},
		"too many":     {Ranks: 2, Hosts: 1, Pattern: "cyclic", Size: 1 << 40, Hints: map[string]string{"cb_buffer_size": "64"}},
		"not one patt": {Ranks: 2, Hosts: 1, Pattern: "all", Size: 1 << 20},
	} {
		_, err := Plan(t.Context(), c)
		require.ErrorContains(t, err, want)
	}
}
