package cost

import "github.com/collio/collio/storage"

// Traits is the part of [storage.Traits] that decides a backend's requests. It
// is a type of its own so that no change there can change the catalogue's format.
type Traits struct {
	BlockSize int64 `json:"block_bytes"`
	Stripes   int   `json:"stripes,omitempty"`
	StageSize int64 `json:"stage_bytes"`
	ReadGap   int64 `json:"read_gap_bytes"`
	WriteGap  int64 `json:"write_gap_bytes"`
	Cached    bool  `json:"cached,omitempty"`
	Readable  bool  `json:"readable,omitempty"`
	Stripable bool  `json:"stripable,omitempty"`
	Joint     bool  `json:"joint,omitempty"`
}

// TraitsOf returns what a model keeps of a file's traits.
func TraitsOf(t storage.Traits) Traits {
	if t.Readable && !t.Joint && !t.Rewritable { // no write is ever sieved
		t.WriteGap = 0
	}
	return Traits{
		BlockSize: t.BlockSize, Stripes: t.Stripes, StageSize: t.StageSize, ReadGap: t.ReadGap, WriteGap: t.WriteGap,
		Cached: t.Cached, Readable: t.Readable, Stripable: t.Stripable, Joint: t.Joint,
	}
}

// Storage returns t as a driver gives it.
func (t Traits) Storage() storage.Traits {
	return storage.Traits{
		BlockSize: t.BlockSize, Stripes: t.Stripes, StageSize: t.StageSize, ReadGap: t.ReadGap, WriteGap: t.WriteGap,
		Cached: t.Cached, Readable: t.Readable, Stripable: t.Stripable, Joint: t.Joint,
		Rewritable: t.Readable && !t.Joint && t.WriteGap > 0,
	}
}
