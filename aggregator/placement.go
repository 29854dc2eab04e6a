package aggregator

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Job is where the ranks of a file are. Ranks ascend within each set.
type Job struct {
	Ranks int
	Hosts []Host
	// Psets are the sets of ranks that share a way to storage; if nil, the hosts.
	Psets [][]int
	// Opener is the rank that opens the file first.
	Opener int
	// Threads is how many ranks can run at once, if they share an address space.
	// It is 0 for processes.
	Threads int
}

// Host is a machine and the ranks on it.
type Host struct {
	Name  string
	Ranks []int
}

// HostRule limits the aggregators on a host. The first rule that matches a host
// decides for it, and a host that none matches has no aggregator.
type HostRule struct {
	Host  string // "*" matches any
	Count int    // -1 allows all its ranks
}

// pset is a set of ranks, and the most aggregators that it may have.
type pset struct {
	ranks []int
	most  int
}

// place chooses the aggregators, in the order of their file domains. Unless the
// options give a number, there are perPset for each pset.
func place(job *Job, o *Options, perPset int) ([]int, error) {
	psets := psetsOf(job, o)
	n, room := 0, 0
	for _, p := range psets {
		n += min(p.most, perPset)
		room += p.most
	}
	switch {
	case room == 0:
		return nil, fmt.Errorf("no host may have an aggregator; this job's first is %q", job.Hosts[0].Name)
	case o.Aggregators > 0:
		n = min(o.Aggregators, room)
	case len(o.Hosts) > 0 || o.PerPset > 0:
		n = room
	}
	if o.Place != nil {
		return checked(o.Place(*job, n), job.Ranks)
	}
	// Psets get equal numbers as far as they have room, evenly spaced in each.
	chosen := make([]int, 0, n)
	for i, quota := range quotas(psets, n) {
		for k := range quota {
			chosen = append(chosen, psets[i].ranks[k*len(psets[i].ranks)/quota])
		}
	}
	return chosen, nil
}

func checked(chosen []int, ranks int) ([]int, error) {
	sorted := slices.Sorted(slices.Values(chosen))
	switch {
	case len(sorted) == 0:
		return nil, fmt.Errorf("it gives no aggregator among %d ranks", ranks)
	case sorted[0] < 0 || sorted[len(sorted)-1] >= ranks:
		return nil, fmt.Errorf("it gives ranks from %d to %d, but the file's are 0 to %d", sorted[0], sorted[len(sorted)-1], ranks-1)
	case len(slices.Compact(sorted)) < len(chosen):
		return nil, fmt.Errorf("it gives a rank twice among %d", len(chosen))
	}
	return chosen, nil
}

// psetsOf returns the sets to spread aggregators over. They are the hosts if the
// options speak of hosts.
func psetsOf(job *Job, o *Options) (psets []pset) {
	limit := cmp.Or(o.PerPset, job.Ranks)
	if len(o.Hosts) == 0 {
		for _, ranks := range job.Psets {
			psets = append(psets, pset{ranks, min(len(ranks), limit)})
		}
		return psets
	}
	used := make([]bool, len(job.Hosts))
	for _, rule := range o.Hosts {
		for i, h := range job.Hosts {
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
