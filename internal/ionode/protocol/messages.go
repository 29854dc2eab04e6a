package protocol

import (
	"encoding/binary"
	"io/fs"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/storage"
)

// SessionID is random, so that a lane cannot join a session of an earlier daemon.
type SessionID [16]byte

// Hello opens a connection: a new session if Lane is 0, otherwise a lane of one.
type Hello struct {
	Session SessionID
	Lane    uint64 // never reused within the session
	Client  int64  // the rank
}

// Welcome answers a Hello.
type Welcome struct {
	Session SessionID
	// Lease is the shortest silence after which the node may end the session.
	Lease time.Duration
}

// Opened is the result of Open: the traits that a file of the node can have.
type Opened struct {
	BlockSize, StageSize, ReadGap, WriteGap int64
	Readable, Tape, Modelled                bool
}

// Pulse shows that a lane is alive: the count grows as long as the node receives
// on it, or waits for the file system on its behalf.
type Pulse struct{ Lane, Count uint64 }

type fixed interface {
	Hello | Welcome | Opened | Pulse | Arguments | entry
}

// Append appends a message of fixed size.
func Append[M fixed](b []byte, m M) []byte {
	b, err := binary.Append(b, binary.LittleEndian, m)
	if err != nil {
		panic(err) // a field of no fixed size has been added
	}
	return b
}

// Parse reads a message of fixed size from the start of b.
func Parse[M fixed](b []byte) (m M, rest []byte, err error) {
	n, err := binary.Decode(b, binary.LittleEndian, &m)
	if err != nil {
		return m, nil, wire.Violation("%d bytes are too few for a %T", len(b), m)
	}
	return m, b[n:], nil
}

// Op is what a Request asks for.
type Op uint8

// The calls, with the fields that each uses.
const (
	Open        Op = iota + 1 // Path, Read, Write, Create, Exclusive, Perm, and in Target NoSieve; once in a session
	Remove                    // Path
	Rename                    // Path, NewPath
	Size                      //
	Truncate                  // Extent.Length
	Preallocate               // Extent.Length
	Reserve                   // Extent
	Sync                      //
	Lock                      // Extent, Exclusive; an Unlock must follow, whatever the answer
	Unlock                    // Target, the id of the Lock, which may still be waiting
	Abandon                   // Target, a lane; answered once it can no longer touch the file
	Close                     //
	Stat                      // Path; adds one entry
	List                      // Path; adds the next page of entries, or none at the end; one directory in a session
	Mkdir                     // Path
	RemoveDir                 // Path
	SyncDir                   // Path
	Readlink                  // Path; adds the link's text
	Symlink                   // Path, and the link's text in NewPath
	Copy                      // Path, NewPath, Perm
)

// NoSieve is the Target of an Open after which the node is to write lists as they come.
const NoSieve = 1

// OnName reports whether o works on Path, and not on the session's file.
func (o Op) OnName() bool { return o == Remove || o == Rename || o >= Stat }

// Arguments is the part of a Request that has a fixed size.
type Arguments struct {
	Op                             Op
	Read, Write, Create, Exclusive bool
	Perm                           fs.FileMode
	Extent                         storage.Extent
	Target                         uint64
}

// Request is the body of a Call.
type Request struct {
	Arguments
	Path, NewPath string
}

// Append appends the wire form of r, whose paths are at most MaxPath long.
func (r Request) Append(b []byte) []byte {
	b = binary.LittleEndian.AppendUint16(Append(b, r.Arguments), uint16(len(r.Path)))
	return append(append(b, r.Path...), r.NewPath...)
}

// ParseRequest is the reverse of Append.
func ParseRequest(b []byte) (r Request, err error) {
	if r.Arguments, b, err = Parse[Arguments](b); err != nil {
		return Request{}, err
	}
	if len(b) < 2 || r.Op < Open || r.Op > Copy || !Valid(r.Extent) {
		return Request{}, wire.Violation("a malformed call")
	}
	cut, paths := int(binary.LittleEndian.Uint16(b)), b[2:]
	if cut > len(paths) || max(cut, len(paths)-cut) > MaxPath {
		return Request{}, wire.Violation("a path is cut short, or is over the limit of %d bytes", MaxPath)
	}
	r.Path, r.NewPath = string(paths[:cut]), string(paths[cut:])
	return r, nil
}
