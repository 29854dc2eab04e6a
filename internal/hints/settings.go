// Package hints turns the key-value hints of MPI-IO into settings.
//
// Each hint is defined once, in table.go, and that table drives parsing,
// checking, reporting and the reference page. No hint is silently ignored: it
// either shapes the [Settings] or is listed by [Set.Unused] with the reason.
package hints

import (
	"io/fs"
	"time"
)

// What a zero in [Settings] stands for, where that does not depend on the file.
const (
	DefaultEagerWait   = 10 * time.Millisecond
	DefaultMemoryLimit = 32 << 20
)

// Switch forces an optimisation on or off, or leaves the choice to Collio.
type Switch uint8

// The positions of a Switch.
const (
	Auto Switch = iota
	Enable
	Disable
)

// String returns ROMIO's word for s.
func (s Switch) String() string {
	switch s {
	case Enable:
		return "enable"
	case Disable:
		return "disable"
	}
	return "automatic"
}

// HostRule is one entry of cb_config_list. The first rule that matches a host
// decides for it, and a host that no rule matches has no aggregators.
type HostRule struct {
	Host  string // "*" matches any
	Count int    // most aggregators on the host; -1 means all its ranks
}

// Settings is what the hints ask for. The zero value is every default: a size
// or count of 0 leaves the choice to Collio.
type Settings struct {
	StageSize   int64
	Aggregators int
	Hosts       []HostRule
	PsetSize    int   // 0: one pset for each I/O node, or else for each host
	BlockSize   int64 // alignment of file domains

	PsetAggregators                 int
	Placement                       string // in lower case; "" is even; other names are not checked here
	AggregatorList                  []int
	AlignDomains, PersistentDomains Switch

	// Used when the file is created.
	StripeSize  int64
	StripeCount int // -1: every device
	FirstDevice int // 1 more than its index
	Perm        fs.FileMode
	Class       string
	SizeHint    int64

	DirectRead, DirectWrite bool

	Prefetch, Pin Switch
	OnClose       string // "", Migrate or Purge

	Subfile                    Switch
	SubfileShape, SubfileChunk []int64
	SubfileElement             int64
	SubfileHeader              int64
	SubfileCompression         string // "" or Zstd
	Superfile, Container       string // the archive that the file is a member of

	Advise        Switch
	AccessPattern string

	ReadGap, WriteGap int64 // NoGap stands for 0

	CollectiveRead, CollectiveWrite Switch
	SieveRead, SieveWrite           Switch
	SieveReadSize, SieveWriteSize   int64

	Dispatch    string // in lower case; "" waits for all; other names are not checked here
	EagerWait   time.Duration
	OrderByRank bool

	MemoryLimit           int64 // on a process's buffers for one call
	SharedMemory, Reserve Switch
}
