// Package archive is the storage service's view of a tier below the disks. A tier
// keeps parcels: each is some bytes of one file, after a description from which the
// file can be rebuilt without any metadata. [Tape] and [Objects] are the tiers.
package archive

import (
	"context"
	"crypto/rand"
	"io"
	"iter"

	"github.com/collio/collio/internal/hsm/tape"
)

// Tier keeps parcels. It is safe for concurrent use. The readers and writers that
// it is given must not wait for a tier themselves: a drive may be held meanwhile.
type Tier interface {
	// Store keeps d and the d.Length bytes of r, and returns once they are durable.
	Store(ctx context.Context, to Target, d *Description, r io.Reader) (Location, error)
	// Read copies a range of a parcel's bytes to w. It writes none that fails its checksum.
	Read(ctx context.Context, at Location, offset, length int64, w io.Writer) error
	// Describe reads a parcel's description.
	Describe(ctx context.Context, at Location) (*Description, error)
	// Drop lets go of a parcel, even one that is gone. A Location with only its
	// Target set drops whatever an interrupted Store has left.
	Drop(ctx context.Context, at Location) error
	// Scan yields every parcel, dropped ones that are still there too. An error
	// stands for something that could not be read, and the scan goes on.
	Scan(ctx context.Context) iter.Seq2[Found, error]
}

// ErrDamaged means that a tier does not hold what was stored. It matches EIO.
var ErrDamaged = tape.ErrDamaged

// NewID returns a name for a parcel, a copy of one, a file or a service.
func NewID() string { return rand.Text() }

// Target says where in a tier a parcel goes.
type Target struct {
	// Key is from [NewID], and is used for one Store only.
	Key string `json:"key,omitempty"`
	// Copy counts from 0. Different copies never share a cartridge.
	Copy int `json:"copy,omitempty"`
	// Vault puts the parcel on cartridges that are meant for the vault.
	Vault bool `json:"vault,omitempty"`
	// Spare lets a full tier take the parcel, because it is being moved to make room.
	Spare bool `json:"-"`
}

// Location says where a stored parcel is. Its JSON form is stored.
type Location struct {
	Target
	// Head is the length of the encoded description, and Length that of the bytes after it.
	Head   int64 `json:"head"`
	Length int64 `json:"length"`
	// Tape is nil in object storage.
	Tape *tape.Address `json:"tape,omitempty"`
}

// Compare orders locations of one tier as they are best read.
func Compare(a, b Location) int {
	if a.Tape == nil || b.Tape == nil {
		return 0
	}
	return tape.Compare(*a.Tape, *b.Tape)
}

// Found is a parcel that a scan has met.
type Found struct {
	// Tier is the name that the tier was given.
	Tier        string
	Location    Location
	Description *Description
	// Keeper is the service that labelled its cartridge. It is empty for an object, or
	// if the label is lost.
	Keeper string
	// Whole is false if some of its bytes are known to be missing.
	Whole bool
}
