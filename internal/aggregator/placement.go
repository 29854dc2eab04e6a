package aggregator

import (
	"slices"
	"strings"

	"github.com/collio/collio/internal/fault"
	"github.com/collio/collio/internal/hints"
)

// Host is a machine and the ranks on it, in ascending order.
type Host struct {
	Name  string
	Ranks []int
}

// pset is a set of ranks that share a way to storage.
type pset struct {
	ranks []int
	most  int // aggregators that it may have
}

// Place chooses the aggregators, in the order of their file domains. Psets get
// equal numbers as far as their sizes allow, spaced evenly within each. Unless
// the hints give a number, each pset gets perPset.
func Place(hosts []Host, s *hints.Settings, perPset int) ([]int, error) {
	psets := psetsOf(hosts, s)
	want, room := 0, 0
	for _, p := range psets {
		want += min(p.most, perPset)
		room += p.most
	}
	switch {
	case room == 0:
		return nil, fault.New(fault.Hint, "hint cb_config_list leaves no aggregator; this job's first host is %q", hosts[0].Name)
	case s.Aggregators > 0:
		want = min(s.Aggregators, room)
	case len(s.Hosts) > 0:
		want = room
	}
	chosen := make([]int, 0, want)
	for i, n := range quotas(psets, want) {
		for k := range n {
			chosen = append(chosen, psets[i].ranks[k*len(psets[i].ranks)/n])
		}
	}
	return chosen, nil
}

// psetsOf makes a pset of each host, or of each PsetSize consecutive ranks.
// cb_config_list speaks of hosts, so it takes precedence.
func psetsOf(hosts []Host, s *hints.Settings) []pset {
	var psets []pset
	switch {
	case len(s.Hosts) > 0:
		used := make([]bool, len(hosts))
		for _, rule := range s.Hosts {
			for i, h := range hosts {
				if used[i] || rule.Host != "*" && !strings.EqualFold(rule.Host, h.Name) {
					continue
				}
				used[i] = true
				most := len(h.Ranks)
				if rule.Count >= 0 {
					most = min(most, rule.Count)
				}
				psets = append(psets, pset{h.Ranks, most})
			}
		}
	case s.PsetSize > 0:
		var all []int
		for _, h := range hosts {
			all = append(all, h.Ranks...)
		}
		slices.Sort(all)
		for ranks := range slices.Chunk(all, s.PsetSize) {
			psets = append(psets, pset{ranks, len(ranks)})
		}
	default:
		for _, h := range hosts {
			psets = append(psets, pset{h.Ranks, len(h.Ranks)})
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
