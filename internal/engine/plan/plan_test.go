package plan

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

func TestPlace(t *testing.T) {
	hosts := []aggregator.Host{{Name: "a", Ranks: []int{0, 1, 2, 3}}, {Name: "b", Ranks: []int{4, 5, 6, 7}}, {Name: "c", Ranks: []int{8}}, {Name: "d", Ranks: []int{9, 10, 11, 12}}}
	job := aggregator.Job{Ranks: 13, Hosts: hosts}
	require.NoError(t, registerLast())
	for _, c := range []struct {
		hints map[string]string
		want  []int
	}{
		{nil, []int{0, 2, 4, 6, 8, 9, 11}},
		{map[string]string{"cb_nodes": "2"}, []int{0, 8}},
		{map[string]string{"cb_nodes": "4"}, []int{0, 4, 8, 9}},
		{map[string]string{"cb_nodes": "10"}, []int{0, 1, 2, 4, 5, 6, 8, 9, 10, 11}},
		{map[string]string{"cb_nodes": "99"}, []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}},
		{map[string]string{"cb_config_list": "*:1"}, []int{0, 4, 8, 9}},
		{map[string]string{"cb_config_list": "d:*,a:0,*:1"}, []int{9, 10, 11, 12, 4, 8}},
		{map[string]string{"cb_config_list": "b:2,d:2", "cb_nodes": "2"}, []int{4, 9}},
		{map[string]string{"collio_pset_aggregators": "1"}, []int{0, 4, 8, 9}},
		{map[string]string{"collio_pset_aggregators": "3", "cb_nodes": "5"}, []int{0, 2, 4, 8, 9}},
		{map[string]string{"collio_placement": "per_host"}, []int{0, 4, 8, 9}},
		{map[string]string{"collio_placement": "First", "cb_nodes": "3"}, []int{0, 1, 2}},
		{map[string]string{"collio_aggregator_list": "12, 3 5", "cb_nodes": "1"}, []int{12, 3, 5}},
		{map[string]string{"collio_placement": "LAST"}, []int{3, 7, 8, 12}},
	} {
		set, err := hints.Parse(c.hints)
		require.NoError(t, err)
		p := New(set.Settings(), storage.Traits{})
		got, err := p.Planner(job)
		require.NoError(t, err)
		require.Equal(t, c.want, got.Aggregators(), "%v", c.hints)
	}
	for _, bad := range []hints.Settings{
		{Hosts: []hints.HostRule{{Host: "elsewhere", Count: 1}}},
		{AggregatorList: []int{0, 13}},
		{AggregatorList: []int{2, 2}},
		{Placement: hints.PlaceList},
		{Placement: "unheard_of"},
	} {
		p := New(bad, storage.Traits{})
		_, err := p.Planner(job)
		require.ErrorIs(t, err, fault.Hint, "%+v", bad)
	}
}

var registerLast = sync.OnceValue(func() error {
	return Placements.Add("last", func(l aggregator.Job, _ int) (chosen []int) {
		for _, ranks := range l.Psets {
			chosen = append(chosen, ranks[len(ranks)-1])
		}
		return chosen
	}, true)
})
