// Package cost is the model of what a backend's calls cost. It is pure
// arithmetic, and every time in it is in seconds.
//
// It starts from the model of Shen, Liao and Choudhary, in which one access
// takes connect + open + seek + read(size) + close, and adds what list calls,
// concurrent requests, buffered writes and the processor cost.
package cost

import (
	"errors"
	"math"
)

// Model is what one backend costs. Its JSON is part of the catalogue's format.
type Model struct {
	// Connect is paid once by each process, before its first call.
	Connect float64 `json:"connect_s"`
	Open    float64 `json:"open_s"`
	Create  float64 `json:"create_s"`
	// Close is for a file that was only read.
	Close float64 `json:"close_s"`
	// Publish is the close of a file, and Sync a sync and the close after it, by the
	// bytes that were written.
	Publish Curve `json:"publish"`
	Sync    Curve `json:"sync"`
	// Index is the look-up of a superfile's members, if that is not a read.
	Index float64 `json:"index_s,omitempty"`

	Read  Levels `json:"read"`
	Write Levels `json:"write"`
	// Upload is set for a backend that stores a file in parts, each one block. A
	// write then pays Write only to keep the bytes that are less than a part, and
	// Upload for each part that it makes whole. The first part and a partial last
	// one are left to Publish. Read is then the cost of one range of an object.
	Upload Levels `json:"upload,omitempty"`
	// Takeover is paid for writing to a block that another handle has written to.
	Takeover float64 `json:"takeover_s,omitempty"`
	// SerialHandle means that a handle serves one request at a time.
	SerialHandle bool `json:"serial_handle,omitempty"`

	// Uncertainty is the relative standard error of the times that were fitted.
	Uncertainty float64 `json:"uncertainty"`

	Processor Processor `json:"processor"`

	// What the planner is told of the backend.
	Traits  Traits `json:"traits"`
	IONodes int    `json:"io_nodes,omitempty"`
}

// MostUncertainty bounds [Model.Uncertainty].
const MostUncertainty = 0.25

// Unsent returns the size at which to read Publish and Sync, for a file of some bytes.
func (m *Model) Unsent(bytes float64) float64 {
	part := float64(m.Traits.BlockSize)
	if len(m.Upload) == 0 || bytes <= part {
		return bytes
	}
	// A file of several parts has to be completed, however short its last.
	return part + max(math.Mod(bytes, part), part/8)
}

// CachedStage is the size of a stage that is taken to fit the processor's cache.
const CachedStage = 2 << 20

// Processor is what Collio's own work costs.
type Processor struct {
	Cores int `json:"cores"` // 0: as many as there is work for
	// Byte and Run are the copying of a byte, and of a run, into or out of a stage.
	Byte float64 `json:"byte_s"`
	Run  float64 `json:"run_s"`
	// Spill is added for each byte of a stage past [CachedStage], and Fresh for each
	// byte of a buffer that is used for the first time.
	Spill float64 `json:"spill_s"`
	Fresh float64 `json:"fresh_s"`
	// Listed takes the place of Run for an irregular type, and Build is the
	// making of such a type, for each run.
	Listed float64 `json:"listed_run_s"`
	Build  float64 `json:"build_run_s"`
	// Meeting is a collective call, and Setup an open, view and close, for each rank.
	Meeting float64 `json:"meeting_s"`
	Setup   float64 `json:"setup_s"`
	// Exchange is a fixed cost of each call that passes data between ranks.
	Exchange float64 `json:"exchange_s,omitempty"`
}

// Crowding returns by how much each of n busy goroutines is slowed.
func (p Processor) Crowding(n int) float64 {
	if p.Cores == 0 {
		return 1
	}
	return max(1, float64(n)/float64(p.Cores))
}

// Level is the cost of a request while Width of them are under way.
type Level struct {
	Width    int     `json:"width"`
	Call     float64 `json:"call_s"` // for each request
	Seek     float64 `json:"seek_s"` // for each extent
	Transfer Curve   `json:"transfer"`
}

// Request returns the time of a request for bytes in equal extents.
func (l *Level) Request(extents, bytes float64) float64 {
	if extents == 0 {
		return l.Call
	}
	return l.Call + extents*(l.Seek+l.Transfer.At(bytes/extents))
}

// Levels is one direction's costs, by ascending width.
type Levels []Level

// Blend returns the time at some width of work that takes at(i) at level i.
// Past the last level the backend is taken to be saturated.
func (ls Levels) Blend(width int, at func(i int) float64) float64 {
	for i := range ls {
		switch {
		case width > ls[i].Width:
		case i == 0:
			return at(0)
		default:
			part := float64(width-ls[i-1].Width) / float64(ls[i].Width-ls[i-1].Width)
			return (1-part)*at(i-1) + part*at(i)
		}
	}
	last := len(ls) - 1
	return at(last) * float64(width) / float64(ls[last].Width)
}

// Request returns the time of each of width requests that run side by side.
func (ls Levels) Request(width int, extents, bytes float64) float64 {
	return ls.Blend(width, func(i int) float64 { return ls[i].Request(extents, bytes) })
}

// Point is a knot of a [Curve].
type Point struct {
	Bytes   float64 `json:"bytes"`
	Seconds float64 `json:"s"`
}

// Curve is a time by size: straight between its points, which ascend from 0
// bytes, and with the last slope past them. The empty Curve is 0.
type Curve []Point

// At returns the time for a size.
func (c Curve) At(bytes float64) float64 {
	switch len(c) {
	case 0:
		return 0
	case 1:
		return c[0].Seconds
	}
	i := 1
	for i < len(c)-1 && bytes > c[i].Bytes {
		i++
	}
	a, b := c[i-1], c[i]
	return a.Seconds + (bytes-a.Bytes)*(b.Seconds-a.Seconds)/(b.Bytes-a.Bytes)
}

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
