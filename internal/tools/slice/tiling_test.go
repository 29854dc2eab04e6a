package slice

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/npyfile"
)

// TestTiles plans copies of arrays that are far too large to make.
func TestTiles(t *testing.T) {
	const kib, mib = 1 << 10, 1 << 20
	local := costs{gap: [2]int64{4 * kib, 8 * kib}, stage: mib, memory: maxBuffer}
	for name, c := range map[string]struct {
		size        int64
		shape       []int64
		index       string
		fortran     bool
		read, write int64 // the runs aimed at; evening out may cost a little
	}{
		"copy":               {8, []int64{1 << 20, 1 << 20}, "", false, mib, mib},
		"reversal":           {1, []int64{1 << 20, 1 << 20}, "::-1,::-1", false, mib, mib},
		"every third":        {8, []int64{1 << 40}, "::-3", false, mib, 256 * kib},
		"column":             {8, []int64{1 << 20, 1 << 20}, ":,7", false, 8, 256 * kib},
		"transpose":          {8, []int64{1e6, 1e6}, "", true, 8 * kib, 8 * kib},
		"transpose of bytes": {1, []int64{1e6, 1e6}, "", true, 2 * kib, 2 * kib},
		"transpose, thin":    {4, []int64{1e11, 3}, "", true, mib, 256 * kib},
		"transpose, cube":    {8, []int64{1e4, 1e4, 1e4}, "::-1", true, 8 * kib, 8 * kib},
		"transpose, image":   {1, []int64{1e5, 1e5, 3}, "", true, 2 * kib, 2 * kib},
		"huge elements":      {1 << 36, []int64{3, 5}, "::-1", true, mib, mib},
	} {
		t.Run(name, func(t *testing.T) {
			h := npyfile.Header{Dtype: npyfile.Dtype{Size: c.size}, Shape: c.shape}
			terms, err := parseIndex(c.index)
			require.NoError(t, err)
			v, err := view{0, h.Shape, h.Strides()}.index(terms)
			require.NoError(t, err)
			h.Shape, h.Fortran = v.shape, c.fortran
			tiles := newTiling(newBox(v, h, 0), local)

			read, write := local.accesses(tiles.at(0))
			assert.GreaterOrEqual(t, read.length, c.read*9/10)
			assert.GreaterOrEqual(t, write.length, c.write*9/10)
			for _, k := range []int64{0, tiles.count() - 1} {
				read, write := local.accesses(tiles.at(k))
				assert.LessOrEqual(t, max(read.size(), write.size()), local.memory)
				assert.LessOrEqual(t, max(read.runs, write.runs), local.memory/memoryPerRun)
			}
		})
	}
}
