package bench

import (
	"maps"
	"strconv"
	"strings"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage/modelled"
)

// Modelled marks a result from the modelled backend, and holds its counts for
// the last repetition.
type Modelled struct {
	Model string `json:"model"`
	// The time for which the busiest link or I/O node was occupied, in seconds.
	// No machine can be faster, and a slow one adds to it.
	WriteFloor float64 `json:"write_floor_s"`
	ReadFloor  float64 `json:"read_floor_s"`

	// The rest is of the write.
	Requests     int64   `json:"requests"`
	Writers      int     `json:"writers"`
	SharedBlocks int     `json:"shared_blocks"`
	NodeBytes    []int64 `json:"node_bytes"`
}

// count takes the model's counts after a write, or after the read that follows.
// The files were moved one after another, so their counts add up. It returns nil
// if they are not modelled.
func (m *Modelled) count(name string, files int, write bool) *Modelled {
	model, _, err := modelled.Split(name)
	if err != nil {
		return nil
	}
	if write {
		m = &Modelled{Model: model.String(), NodeBytes: make([]int64, model.Nodes)}
	}
	for i := range files {
		counts, _ := modelled.Take(numbered(name, i)) // Split has accepted the name
		if !write {
			m.ReadFloor += counts.Floor().Seconds()
			continue
		}
		total := counts.Total()
		m.WriteFloor += counts.Floor().Seconds()
		m.Requests += total.Reads + total.Writes
		m.Writers = max(m.Writers, len(total.Writers))
		m.SharedBlocks += counts.SharedBlocks()
		for n, node := range counts.Nodes {
			m.NodeBytes[n] += node.BytesWritten
		}
	}
	return m
}

// IsModelled reports whether the file has a modelled:// name, be it well formed or not.
func (c Config) IsModelled() bool { return strings.HasPrefix(c.File, "modelled://") }

// unmodelled returns the name by which to check a file without the model's delays.
func unmodelled(name string) string {
	if _, inner, err := modelled.Split(name); err == nil {
		return inner
	}
	return name
}

// modelledHints gives each rank of a modelled machine the memory that a process
// would have. Goroutine ranks share one limit, which would keep many
// aggregators from working at once.
func (c Config) modelledHints() map[string]string {
	site, _ := hints.FromEnvironment() // check reports both errors
	own, _ := hints.Parse(c.Hints)
	s := site.Merge(own).Settings()
	if !c.IsModelled() || s.MemoryLimit != 0 {
		return c.Hints
	}
	const stages, most = 8, 1 << 40
	each := max(hints.DefaultMemoryLimit, stages*s.StageSize)
	pairs := map[string]string{"collio_memory_limit": strconv.FormatInt(each*min(int64(max(c.Ranks, 1)), most/each), 10)}
	maps.Copy(pairs, c.Hints)
	return pairs
}
