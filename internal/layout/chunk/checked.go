package chunk

import (
	"math"
	"math/bits"
)

// Checked does int64 arithmetic and remembers whether any step overflowed, so
// that a formula is tested once, at its end.
type Checked struct{ Overflow bool }

// Add returns a + b.
func (c *Checked) Add(a, b int64) int64 {
	sum := a + b
	if (a^sum)&(b^sum) < 0 {
		c.Overflow = true
	}
	return sum
}

// Sub returns a - b.
func (c *Checked) Sub(a, b int64) int64 {
	diff := a - b
	if (a^b)&(a^diff) < 0 {
		c.Overflow = true
	}
	return diff
}

// Mul returns a × b.
func (c *Checked) Mul(a, b int64) int64 {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	if int64(hi)-(a>>63&b)-(b>>63&a) != int64(lo)>>63 {
		c.Overflow = true
	}
	return int64(lo)
}

func fits32(v int64) bool { return v >= math.MinInt32 && v <= math.MaxInt32 }
