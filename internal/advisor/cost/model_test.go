package cost

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hints"
)

// link is a backend with a delay of 10 ms, 1 ms for each extent, and 100 MB/s for
// each of up to four streams.
func link() *Model {
	transfer := Curve{{0, 0}, {1e6, 0.01}}
	levels := Levels{{1, 0.009, 0.001, transfer}, {4, 0.009, 0.001, transfer}}
	return &Model{Read: levels, Write: levels}
}

func TestRequest(t *testing.T) {
	read := link().Read
	assert.InDelta(t, 0.03, read.Request(1, 1, 2e6), 1e-12)
	assert.InDelta(t, 0.039, read.Request(3, 10, 2e6), 1e-12)
	assert.InDelta(t, 0.09, read.Request(12, 1, 2e6), 1e-12, "twelve streams share what four can do")
	read[1].Call = 0.039
	assert.InDelta(t, 0.04, read.Request(2, 1, 2e6), 1e-12, "a third of the way between two levels")
}

func TestSizesFollowFromCosts(t *testing.T) {
	m := link()
	assert.InDelta(t, 100_000, m.ReadGap(), 1)
	assert.InDelta(t, 50_000, m.WriteGap(), 1)
	assert.Equal(t, 4, m.Read.Width(1<<20, 64))
	assert.Equal(t, 2, m.Read.Width(1<<20, 2))
	// 64 MiB go at 98.5 MB/s, 16 MiB at 94.4 and 8 MiB at 89.3.
	assert.EqualValues(t, 16<<20, m.Read.Stage(1, MostStage))
}

func TestHintsAreValidAndBounded(t *testing.T) {
	for _, m := range []*Model{link(), Published(), {Read: Levels{{Width: 1}}, Write: Levels{{Width: 1}}}} {
		for _, r := range []Ranks{{1, 0}, {7, 0}, {7, 1}, {100_000, 0}, {100_000, 900}} {
			set, err := hints.Parse(m.Hints(r, true, true))
			require.NoError(t, err)
			assert.Empty(t, set.Unused())
			assert.LessOrEqual(t, max(set.Settings().MemoryLimit, 8*set.Settings().StageSize), int64(MostMemory))
			assert.LessOrEqual(t, set.Settings().Aggregators, r.Count)
		}
	}
}

func TestCheck(t *testing.T) {
	require.NoError(t, Published().Check())
	for name, spoil := range map[string]func(*Model){
		"no levels":     func(m *Model) { m.Read = nil },
		"negative":      func(m *Model) { m.Open = -1 },
		"not a number":  func(m *Model) { m.Processor.Byte = math.NaN() },
		"equal widths":  func(m *Model) { m.Read[1].Width = 1 },
		"equal knots":   func(m *Model) { m.Sync = Curve{{0, 0}, {0, 1}} },
		"falling curve": func(m *Model) { m.Publish = Curve{{0, 1}, {5, 0}} },
		"no part size":  func(m *Model) { m.Upload = m.Read },
	} {
		m := link()
		require.NoError(t, m.Check())
		spoil(m)
		assert.Error(t, m.Check(), name)
	}
}
