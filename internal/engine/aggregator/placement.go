package aggregator

import (
	"cmp"
	"slices"
	"strings"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/registry"
	"github.com/collio/collio/internal/hints"
)

// Host is a machine and the ranks on it, in ascending order.
type Host struct {
	Name  string
	Ranks []int
}

// Layout is where the ranks of a file are.
type Layout struct {
	Ranks int
	Hosts []Host
	Psets [][]int // sets of ranks that share a way to storage
}

// Placement is a program's own choice of aggregators, for which n are suggested.
type Placement func(l *Layout, n int) []int

var placements = registry.New[Placement]("placement", hints.PlaceEven, hints.PlacePerHost, hints.PlaceFirst, hints.PlaceList)

// RegisterPlacement makes p known under a name.
func RegisterPlacement(name string, p Placement) error { return placements.Add(name, p, p != nil) }

// Place chooses the aggregators, in the order of their file domains. Unless
// the hints give a number, there are perPset for each pset.
func Place(l *Layout, s *hints.Settings, perPset int) ([]int, error) {
	if len(s.AggregatorList) > 0 {
		return checked(s.AggregatorList, l.Ranks, "collio_aggregator_list")
	}
	psets := psetsOf(l, s)
	n, room := 0, 0
	for _, p := range psets {
		n += min(p.most, perPset)
		room += p.most
	}
	switch {
	case room == 0:
		return nil, fault.New(fault.Hint, "hint cb_config_list leaves no aggregator; this job's first host is %q", l.Hosts[0].Name)
	case s.Aggregators > 0:
		n = min(s.Aggregators, room)
	case len(s.Hosts) > 0 || s.PsetAggregators > 0 || s.Placement == hints.PlacePerHost:
		n = room
	}

	chosen := make([]int, 0, n)
	switch s.Placement {
	case "", hints.PlacePerHost:
		// Psets get equal numbers as far as they have room, evenly spaced in each.
		for i, quota := range quotas(psets, n) {
			for k := range quota {
				chosen = append(chosen, psets[i].ranks[k*len(psets[i].ranks)/quota])
			}
		}
	case hints.PlaceFirst:
		for rank := range n {
			chosen = append(chosen, rank)
		}
	case hints.PlaceList:
		return nil, fault.New(fault.Hint, "hint collio_placement=list needs the ranks in collio_aggregator_list")
	default:
		place, err := placements.Get("collio_placement", s.Placement)
		if err != nil {
			return nil, err
		}
		return checked(place(l, n), l.Ranks, "collio_placement="+s.Placement)
	}
	return chosen, nil
}

func checked(chosen []int, ranks int, hint string) ([]int, error) {
	sorted := slices.Sorted(slices.Values(chosen))
	switch {
	case len(sorted) == 0:
		return nil, fault.New(fault.Hint, "hint %s gives no aggregator", hint)
	case sorted[0] < 0 || sorted[len(sorted)-1] >= ranks:
		return nil, fault.New(fault.Hint, "hint %s gives ranks from %d to %d, but the file's are 0 to %d", hint, sorted[0], sorted[len(sorted)-1], ranks-1)
	case len(slices.Compact(sorted)) < len(chosen):
		return nil, fault.New(fault.Hint, "hint %s gives a rank twice", hint)
	}
	return chosen, nil
}

// pset is a set of ranks, and the most aggregators that it may have.
type pset struct {
	ranks []int
	most  int
}

// psetsOf returns the sets to spread aggregators over. They are the hosts if
// the hints speak of hosts.
func psetsOf(l *Layout, s *hints.Settings) []pset {
	limit, rules := cmp.Or(s.PsetAggregators, l.Ranks), s.Hosts
	if s.Placement == hints.PlacePerHost {
		if limit = 1; len(rules) == 0 {
			rules = []hints.HostRule{{Host: "*", Count: 1}}
		}
	}
	var psets []pset
	if len(rules) == 0 {
		for _, ranks := range l.Psets {
			psets = append(psets, pset{ranks, min(len(ranks), limit)})
		}
		return psets
	}
	used := make([]bool, len(l.Hosts))
	for _, rule := range rules {
		for i, h := range l.Hosts {
			if used[i] || rule.Host != "*" && !strings.EqualFold(rule.Host, h.Name) {
				continue
			}
			used[i] = true
			most := min(len(h.Ranks), limit)
			if rule.Count >= 0 {
				most = min(most, rule.Count)
			}
			psets = append(psets, pset{h.Ranks, most})
		}
	}
	return psets
}

// quotas deals n aggregators to the psets, which have room for them. The last,
// partial deal goes to psets that are evenly spaced.
func quotas(psets []pset, n int) []int {
	quota := make([]int, len(psets))
	open := make([]int, len(psets))
	for i := range open {
		open[i] = i
	}
	for n > 0 {
		open = slices.DeleteFunc(open, func(i int) bool { return quota[i] == psets[i].most })
		deal := min(n, len(open))
		for k := range deal {
			quota[open[k*len(open)/deal]]++
		}
		n -= deal
	}
	return quota
}
