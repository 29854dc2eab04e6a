package aggregator

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
)

func TestPlace(t *testing.T) {
	hosts := []Host{{"a", []int{0, 1, 2, 3}}, {"b", []int{4, 5, 6, 7}}, {"c", []int{8}}, {"d", []int{9, 10, 11, 12}}}
	layout := &Layout{Ranks: 13, Hosts: hosts}
	for _, h := range hosts {
		layout.Psets = append(layout.Psets, h.Ranks)
	}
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
		settings := set.Settings()
		got, err := Place(layout, &settings, 2)
		require.NoError(t, err)
		require.Equal(t, c.want, got, "%v", c.hints)
	}
	for _, bad := range []hints.Settings{
		{Hosts: []hints.HostRule{{Host: "elsewhere", Count: 1}}},
		{AggregatorList: []int{0, 13}},
		{AggregatorList: []int{2, 2}},
		{Placement: hints.PlaceList},
		{Placement: "unheard_of"},
	} {
		_, err := Place(layout, &bad, 2)
		require.ErrorIs(t, err, fault.Hint, "%+v", bad)
	}
}

var registerLast = sync.OnceValue(func() error {
	return RegisterPlacement("last", func(l *Layout, _ int) (chosen []int) {
		for _, ranks := range l.Psets {
			chosen = append(chosen, ranks[len(ranks)-1])
		}
		return chosen
	})
})

func FuzzParcels(f *testing.F) {
	seed := make([]byte, 256)
	_, n := putParcel(seed, 3, chunk.Contiguous(8, 21), true)
	f.Add(seed[:n], true)
	f.Add(seed[:n-24], false)
	f.Fuzz(func(t *testing.T, message []byte, withData bool) {
		stage := make([]byte, 4096)
		parcels, _ := appendParcels(nil, message, withData, int64(len(stage)))
		for _, p := range parcels {
			require.LessOrEqual(t, p.size, int64(len(stage)))
			if withData {
				p.fragment.Scatter(stage, p.data)
			}
		}
	})
}
