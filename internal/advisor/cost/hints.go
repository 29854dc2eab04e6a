package cost

import (
	"strconv"

	"github.com/collio/collio/internal/hints"
)

// MostMemory bounds the buffers of one process under any advice.
const MostMemory = 256 << 20

// Ranks is who opens a file.
type Ranks struct {
	Count int
	Hosts int // 0: they are goroutines
}

// Hints returns the sizes that follow from the costs alone, whatever the
// pattern. With collective, it also says how many aggregators to use.
func (m *Model) Hints(r Ranks, write, collective bool) map[string]string {
	advice := map[string]string{
		"collio_read_gap":  strconv.FormatInt(m.ReadGap(), 10),
		"collio_write_gap": strconv.FormatInt(m.WriteGap(), 10),
	}
	if m.Traits.Cached { // then a stage has to fit the processor's cache, which the driver knows
		return advice
	}
	const typicalStage, mostStreams = 4 << 20, 64
	levels := m.Read
	switch {
	case write && len(m.Upload) > 0:
		levels = m.Upload
	case write:
		levels = m.Write
	}
	streams := levels.Width(typicalStage, min(r.Count, mostStreams))
	stage := levels.Stage(streams, r.LargestStage(streams))
	if block := m.Traits.BlockSize; stage < block && block <= r.LargestStage(streams) {
		stage = block
	}
	advice["cb_buffer_size"] = hints.FormatSize(stage)
	advice["ind_rd_buffer_size"] = hints.FormatSize(m.Read.Stage(1, MostStage/4))
	advice["ind_wr_buffer_size"] = hints.FormatSize(m.Write.Stage(1, MostStage/4))
	if limit, needed := r.Memory(streams, stage); needed {
		advice["collio_memory_limit"] = hints.FormatSize(limit)
	}
	if collective && r.Hosts <= 1 { // one host's costs do not say what several can do
		advice["cb_nodes"] = strconv.Itoa(streams)
	}
	return advice
}

// stagesHeld returns the stages' worth of memory that the planner counts in one
// process, if so many ranks are to move data at once.
func (r Ranks) stagesHeld(streams int) int64 {
	const ofProcess, ofGoroutine = 8, 4
	if r.Hosts > 0 {
		return ofProcess
	}
	return max(ofProcess, ofGoroutine*int64(streams))
}

// LargestStage returns the largest stage with which streams ranks stay within [MostMemory].
func (r Ranks) LargestStage(streams int) int64 {
	return max(min(MostMemory/r.stagesHeld(streams), MostStage), LeastStage)
}

// Memory returns the limit that lets streams ranks move stages at once, and
// whether it has to be given as a hint.
func (r Ranks) Memory(streams int, stage int64) (limit int64, needed bool) {
	limit = r.stagesHeld(streams) * stage
	return limit, limit > max(hints.DefaultMemoryLimit, r.stagesHeld(1)*stage)
}
