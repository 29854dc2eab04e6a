package service

import (
	"sync"
	"time"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/server"
	"github.com/collio/collio/storage"
)

// Request asks one thing about a file: the one that is set.
type Request struct {
	File     fabric.ID
	Open     *Opening
	Close    *Closing
	Lock     *Lock
	Unlock   int64 // the token of a lock
	Move     *Move
	CheckIn  *CheckIn
	Finished *Finished
	Missed   bool // for the error of a write that some ranks have not heard of
	Owner    *OwnerCall
	Trace    []byte // for the tracer
}

// Reply is every answer.
type Reply struct {
	Err    error
	Opened *Opened
	Number int64  // the shared pointer as it was, or what an OwnerCall gives
	Data   []byte // likewise
	Batch  []int  // the ranks that are dispatched together, unless all are
	Masks  []Span // where higher ranks have written already
}

// Opening says what to open and how. The first rank's holds for all.
type Opening struct {
	Name, Path            string // as given, and proof against a change of directory
	Mode                  int64  // opaque, but the same on all ranks
	Ranks                 int
	Options               storage.Options
	DeleteOnClose, Append bool
	Hints                 hints.Set
}

// Opened is the answer to an Opening.
type Opened struct {
	Name, Path string
	Hints      hints.Set
	Size       int64
	Traits     storage.Traits
	Striping   []storage.Component
	Subfiled   bool
	Owned      bool         // the server's handle takes helpers
	Handle     storage.File // nil in another process

	once    sync.Once
	derived any
	err     error
}

// Derive returns what follows from o, which the ranks of one process work out once.
func (o *Opened) Derive(derive func() (any, error)) (any, error) {
	o.once.Do(func() { o.derived, o.err = derive() })
	return o.derived, o.err
}

// Closing says that so many ranks leave a file.
type Closing struct {
	Ranks  int
	Failed bool
	// Early closes the handle, and keeps the rest for the ranks that are still to leave.
	Early bool
}

// Lock asks for a byte range, under a token that is not 0.
type Lock struct {
	fdomain.Range
	Token     int64
	Exclusive bool
}

// Move adds to the shared pointer, or sets it, in the view of an epoch.
type Move struct {
	Epoch, Amount int64
	Set           bool
}

// CallKey names a collective call: all ranks count their calls alike.
type CallKey struct {
	Number int64
	Write  bool
}

// CheckIn is one rank's entry for a collective call under a dispatch policy.
type CheckIn struct {
	server.Entry
	Call     CallKey
	Policy   string
	Patience time.Duration
	Span     Span // of a write. Its map is sent only when it has changed
	Err      error
}

// Span is a chunk.Span with its map encoded.
type Span struct {
	Map                    []byte
	Base, Extent, From, To int64
}

// Finished says that a batch has ended.
type Finished struct {
	Call CallKey
	Err  error
}
