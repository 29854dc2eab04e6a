package aggregator_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/storage"
)

const kib, mib = 1 << 10, 1 << 20

var (
	disk    = storage.Traits{BlockSize: 4 * kib, StageSize: mib, ReadGap: 16 * kib, WriteGap: 32 * kib, Cached: true}
	striped = storage.Traits{BlockSize: mib, StageSize: 16 * mib, ReadGap: mib, WriteGap: mib, Contended: true}
)

func planner(t *testing.T, hosts int, traits storage.Traits) *aggregator.Planner {
	job := aggregator.Job{Ranks: 4 * hosts, Opener: 4*hosts - 1}
	for h := range hosts {
		job.Hosts = append(job.Hosts, aggregator.Host{Ranks: []int{4 * h, 4*h + 1, 4*h + 2, 4*h + 3}})
	}
	p, err := aggregator.New(job, traits, nil, aggregator.Options{})
	require.NoError(t, err)
	return p
}

func TestRoutesFollowFromCosts(t *testing.T) {
	solitary := striped
	solitary.Solitary = true
	for name, c := range map[string]struct {
		hosts         int
		traits        storage.Traits
		write         bool
		piece, pieces int64 // of each rank, in turn
		want          aggregator.Route
		touching      int // hosts with an aggregator
	}{
		"large aligned blocks":        {2, striped, true, 8 * mib, 1, aggregator.Alone, 0},
		"large unaligned blocks":      {2, striped, true, 8*mib + 8, 1, aggregator.Exchange, 2},
		"the same, read":              {2, striped, false, 8*mib + 8, 1, aggregator.Alone, 0},
		"small blocks":                {2, striped, false, 64 * kib, 1, aggregator.Exchange, 1},
		"small blocks on a disk":      {1, disk, true, 32 * kib, 1, aggregator.Combined, 0},
		"interleaved":                 {2, disk, true, kib, 4096, aggregator.Exchange, 2},
		"read from two caches":        {2, disk, false, kib, 4096, aggregator.ByHost, 1},
		"read from many":              {9, disk, false, kib, 4096, aggregator.Exchange, 9},
		"a few holes in a cache":      {2, disk, false, kib, 16, aggregator.Alone, 0},
		"solitary":                    {3, solitary, true, 64 * mib, 1, aggregator.Exchange, 1},
		"solitary, but on many hosts": {9, solitary, true, 64 * mib, 1, aggregator.Alone, 0},
	} {
		p, call, ranks := planner(t, c.hosts, c.traits), aggregator.Call{Write: c.write}, 4*int64(c.hosts)
		for rank := range ranks {
			share := p.Summarise(fdomain.Range{Lo: rank * c.piece, Hi: ((c.pieces-1)*ranks + rank + 1) * c.piece}, c.piece*c.pieces, c.pieces)
			call.Add(&share)
		}
		s, hosts := p.Plan(&call), map[int]bool{}
		for domain := range s.Domains.Count() {
			hosts[s.Aggregator(domain)/4] = true
		}
		require.Equal(t, []any{c.want, c.touching}, []any{s.Route, len(hosts)}, name)
		require.True(t, !c.traits.Solitary || len(hosts) == 0 || hosts[c.hosts-1], "%s: the opener's host", name)
	}
}

func TestRangesThatOverlapAreNeverTakenForDisjoint(t *testing.T) {
	p := planner(t, 1, disk)
	rapid.Check(t, func(t *rapid.T) {
		var sum aggregator.Summary
		var owners [24]int
		for range rapid.IntRange(1, 5).Draw(t, "ranks") {
			lo, length := rapid.Int64Range(0, 9).Draw(t, "lo"), rapid.Int64Range(1, 4).Draw(t, "length")
			share := p.Summarise(fdomain.Range{Lo: lo, Hi: lo + length}, length, 1)
			sum.Add(&share)
			for i := range length {
				owners[lo+i]++
			}
		}
		may, sure := sum.Interleaved()
		if overlap := slices.Max(owners[:]) > 1; overlap || sure {
			require.Equal(t, overlap, may)
		}
		require.True(t, sure || sum.Bytes < sum.Range.Len())
	})
}

func TestBadJobsAreRefused(t *testing.T) {
	for _, hosts := range [][]aggregator.Host{nil, {{Ranks: []int{0}}}, {{Ranks: []int{1, 0}}}, {{Ranks: []int{0, 2}}}, {{Ranks: []int{0, 0}}}, {{Ranks: []int{0, 1}}, {}}} {
		_, err := aggregator.New(aggregator.Job{Ranks: 2, Hosts: hosts}, disk, nil, aggregator.Options{})
		require.ErrorContains(t, err, "each of its ranks")
	}
}
