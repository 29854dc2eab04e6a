package slice

const (
	// memoryPerRun limits the runs of a tile, so that their list, at 16 bytes
	// each, is small beside the buffers.
	memoryPerRun = 256
	minRuns      = 64
	// worthwhile is the saving for which a tile may grow past a stage, and so
	// out of the processor's cache.
	worthwhile = 0.02
)

// costs is what a tiling knows of the two files and of memory. All are bytes.
type costs struct {
	gap    [2]int64 // what one more run costs, on each side
	stage  int64    // the size of tile that is enough if the runs are long
	memory int64    // the most for one side of a tile
}

// accesses plans a tile's I/O. Only reads take in holes: those of a write hold
// other tiles.
func (c costs) accesses(tile box) (read, write access) {
	return tile.access(input, c.gap[input]), tile.access(output, 0)
}

// price returns the cost of copying by such tiles, for each byte copied.
func (c costs) price(tile box) (price float64, fits bool) {
	read, write := c.accesses(tile)
	for side, a := range []access{read, write} {
		if a.size() > c.memory || a.runs > max(c.memory/memoryPerRun, minRuns) {
			return 0, false
		}
		price += float64(a.size()) + float64(a.runs)*float64(c.gap[side])
	}
	return price / float64(write.size()), true
}

// tiling cuts a copy into tiles that fit in memory.
type tiling struct {
	whole box
	tile  box // the first; those at the far edges may be smaller
}

// newTiling grows a tile from one byte. Each step doubles it so as to lengthen
// either its reads or its writes, whichever saves more. A plain cut thus becomes
// a few long rows, and a transpose something near a square.
func newTiling(whole box, c costs) tiling {
	t := tiling{whole, whole.clone()}
	for i := range t.tile.axes {
		t.tile.axes[i].n = 1
	}
	price, _ := c.price(t.tile)
	for {
		var best box
		var lowest float64
		for _, side := range []int{output, input} {
			larger, ok := t.doubled(side)
			if !ok {
				continue
			}
			if p, fits := c.price(larger); fits && (best.axes == nil || p < lowest) {
				best, lowest = larger, p
			}
		}
		read, _ := c.accesses(t.tile)
		if best.axes == nil || read.size() >= c.stage && lowest > price*(1-worthwhile) {
			break
		}
		t.tile, price = best, lowest
	}
	// Even the tiles out, or some ranks might get only slivers from the far edge.
	for i, x := range whole.axes {
		t.tile.axes[i].n = (x.n-1)/t.along(i) + 1
	}
	return t
}

// doubled returns the tile, doubled along the fastest axis of one side that it
// does not yet span.
func (t tiling) doubled(side int) (box, bool) {
	for _, i := range t.whole.fastestFirst(side) {
		if n, limit := t.tile.axes[i].n, t.whole.axes[i].n; n < limit {
			larger := t.tile.clone()
			larger.axes[i].n = min(2*n, limit)
			return larger, true
		}
	}
	return box{}, false
}

// along returns the number of tiles along axis i.
func (t tiling) along(i int) int64 { return (t.whole.axes[i].n-1)/t.tile.axes[i].n + 1 }

func (t tiling) count() int64 {
	count := int64(1)
	for i := range t.whole.axes {
		count *= t.along(i)
	}
	return count
}

// at returns tile k, counted in the output's order.
func (t tiling) at(k int64) box {
	b := t.tile.clone()
	for i := range b.axes {
		x := &b.axes[i]
		start := k % t.along(i) * x.n
		k /= t.along(i)
		x.n = min(x.n, t.whole.axes[i].n-start)
		b.origin[input] += start * x.stride[input]
		b.origin[output] += start * x.stride[output]
	}
	return b
}
