package cost

import (
	"errors"
	"math"
)

// Limits on a stored model.
const (
	maxLevels  = 32
	maxPoints  = 64
	maxSeconds = 1e6
)

var errUnsound = errors.New("its costs are negative, out of order or out of range")

// Check reports whether m is safe to compute with.
func (m *Model) Check() error {
	p, t := m.Processor, m.Traits
	ok := times(m.Connect, m.Open, m.Create, m.Close, m.Index, m.Takeover, p.Byte, p.Run, p.Spill, p.Fresh, p.Listed, p.Build, p.Meeting, p.Setup, p.Exchange) &&
		m.Uncertainty >= 0 && m.Uncertainty <= MostUncertainty && m.Publish.sound() && m.Sync.sound() && m.Read.sound() && m.Write.sound() &&
		(len(m.Upload) == 0 || m.Upload.sound() && t.BlockSize > 0) &&
		min(p.Cores, m.IONodes, t.Stripes) >= 0 && max(m.IONodes, t.Stripes) <= 1<<16 &&
		min(t.BlockSize, t.StageSize, t.ReadGap, t.WriteGap) >= 0 && max(t.BlockSize, t.StageSize) <= 1<<40
	if !ok {
		return errUnsound
	}
	return nil
}

func times(values ...float64) bool {
	for _, v := range values {
		if v < 0 || v > maxSeconds || math.IsNaN(v) {
			return false
		}
	}
	return true
}

func (c Curve) sound() bool {
	for i, p := range c {
		if !times(p.Seconds) || i == 0 && p.Bytes != 0 || i > 0 && (p.Bytes < c[i-1].Bytes+1 || p.Seconds < c[i-1].Seconds) {
			return false
		}
	}
	return len(c) <= maxPoints
}

func (ls Levels) sound() bool {
	for i, l := range ls {
		if !times(l.Call, l.Seek) || !l.Transfer.sound() || l.Width < 1 || i > 0 && l.Width <= ls[i-1].Width {
			return false
		}
	}
	return len(ls) > 0 && len(ls) <= maxLevels
}
