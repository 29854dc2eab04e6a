package cost

// The range in which sizes are advised.
const (
	LeastStage = 256 << 10
	MostStage  = 64 << 20
	mostGap    = 64 << 20
)

// nearBest is the share of the best rate that counts as good enough. Past it, a
// larger stage or another aggregator costs memory and gains noise.
const nearBest = 0.95

// rate returns the bytes a second that width streams of requests of a size move.
func (ls Levels) rate(width int, size int64) float64 {
	return float64(width) * float64(size) / max(ls.Request(width, 1, float64(size)), 1e-12)
}

// Stage returns the least power of two, up to limit, at which width streams of
// requests come near their best rate.
func (ls Levels) Stage(width int, limit int64) int64 {
	var best float64
	for size := int64(LeastStage); size <= limit; size *= 2 {
		best = max(best, ls.rate(width, size))
	}
	size := int64(LeastStage)
	for ls.rate(width, size) < nearBest*best {
		size *= 2
	}
	return size
}

// Width returns the fewest streams, up to limit, with which requests of a size
// come near their best rate.
func (ls Levels) Width(size int64, limit int) int {
	var best float64
	for width := 1; width <= limit; width++ {
		best = max(best, ls.rate(width, size))
	}
	width := 1
	for ls.rate(width, size) < nearBest*best {
		width++
	}
	return width
}

// ReadGap returns the hole that costs as much to read as one more extent does.
func (m *Model) ReadGap() int64 { return gap(m.Read.extent(), m.Read.perByte()) }

// WriteGap is ReadGap for writes, whose holes are read and then written.
func (m *Model) WriteGap() int64 { return gap(m.Write.extent(), m.Read.perByte()+m.Write.perByte()) }

func gap(extent, perByte float64) int64 {
	return int64(max(min(extent/max(perByte, 1e-15), mostGap), 1))
}

func (ls Levels) extent() float64 { return ls[0].Seek + ls[0].Transfer.At(0) }

func (ls Levels) perByte() float64 {
	const size = 4 << 20
	return (ls[0].Transfer.At(size) - ls[0].Transfer.At(0)) / size
}
