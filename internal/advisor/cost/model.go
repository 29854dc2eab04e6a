// Package cost is the model of what a backend's calls cost. It is pure
// arithmetic, and every time in it is in seconds.
//
// It starts from the model of Shen, Liao and Choudhary, in which one access
// takes connect + open + seek + read(size) + close, and adds what list calls,
// concurrent requests, buffered writes and the processor cost.
package cost

import "math"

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
	// byte of a buffer that is newly allocated.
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
