// Package names is the name server: directories, hard and symbolic links, and the
// reference counts that say when a bitfile has lost its last name.
//
// Each function takes a transaction, so that the service can change names and
// bitfiles together, and a failed one may leave changes that the transaction must
// drop. Those that take a caller check its rights. Errors match the errno that
// POSIX gives, and leave the path for the client to add.
package names

import (
	"io/fs"
	"iter"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

const (
	nodesBucket   = "nodes"        // ID → Node
	entriesBucket = "entries"      // directory, name → ID
	parentsBucket = "node-parents" // ID, directory, name → nothing: the entries, reversed
	unnamedBucket = "node-unnamed" // ID → nothing
)

// Root is the ID of the top directory.
const Root uint64 = 1

// Limits on names.
const (
	MaxName     = 255  // bytes in one name
	MaxPath     = 4096 // bytes in a path, or in a symbolic link's target
	MaxDepth    = 256  // directories below the root
	MaxSymlinks = 40   // followed for one path
	MaxLinks    = 65000
)

// Kind says what a node is.
type Kind uint8

// The kinds of node. Their numbers are stored.
const (
	File Kind = iota + 1
	Directory
	Symlink
)

// modeBits are the bits of a mode that a node keeps.
const modeBits = fs.ModePerm | fs.ModeSticky

// Node is a file, a directory or a symbolic link. Its ID is never used again, and
// a file's is also its bitfile's.
type Node struct {
	access.Guard
	Kind Kind
	// Mode is kept for clients, and decides nothing but for [fs.ModeSticky]. In a
	// sticky directory users remove only their own names, and inherit no list.
	Mode                        fs.FileMode
	Links                       int // names; 0 for an unnamed file, and for the root
	Accessed, Modified, Changed time.Time
	Target                      string // of a symbolic link
	// stamped is when Modified was last set, to whatever time.
	stamped time.Time
	// height is the most levels of directories that there have been below this one.
	height int
}

// Init gives a new store its root, in which every user may make names. It changes
// nothing in a store that has one.
func Init(tx *meta.Tx) error {
	if tx.LastID(nodesBucket) > 0 {
		return nil
	}
	root, err := newNode(tx, access.AdminID, Node{}, Directory, modeBits)
	if err != nil {
		return err
	}
	root.List = access.List{{User: access.Everyone, Rights: access.Read | access.Write}}
	return put(tx, root)
}

// newNode returns a node, not yet stored, that inherits the list of dir. The owner
// of dir joins the list, and so can use what others leave there.
func newNode(tx *meta.Tx, owner uint64, dir Node, kind Kind, mode fs.FileMode) (Node, error) {
	id, err := tx.NextID(nodesBucket)
	now := time.Now()
	n := Node{Guard: access.Guard{ID: id, Owner: owner}, Kind: kind, Mode: mode & modeBits, Accessed: now, Modified: now, Changed: now, stamped: now}
	if dir.ID != 0 && dir.Mode&fs.ModeSticky == 0 {
		n.List = dir.List
		if dir.Owner != owner {
			if wider, full := n.List.With(dir.Owner, access.Read|access.Write); full == nil {
				n.List = wider
			}
		}
	}
	return n, err
}

// Get returns a node, whoever asks. It fails with ESTALE if the node has gone.
func Get(tx *meta.Tx, id uint64) (Node, error) {
	record := tx.Get(nodesBucket, meta.Key(id))
	if record == nil {
		return Node{}, errno.Errorf(syscall.ESTALE, "node %d has been removed, or never existed", id)
	}
	return decode(id, record)
}

// All yields every node, in order of ID. The loop must not change any.
func All(tx *meta.Tx) iter.Seq2[Node, error] {
	return func(yield func(Node, error) bool) {
		for key, record := range tx.Scan(nodesBucket, nil, nil) {
			if !yield(decode(meta.Uint64(key), record)) {
				return
			}
		}
	}
}

// Written returns n as of a change to its data, which the bitfile server times so
// that a write need not rewrite the node. A time that was set since then stands.
func (n Node) Written(at time.Time) Node {
	if at.After(n.stamped) {
		n.Modified = at
	}
	if at.After(n.Changed) {
		n.Changed = at
	}
	return n
}

// touch records that a directory's entries changed at a time.
func touch(tx *meta.Tx, id uint64, at time.Time) error {
	n, err := Get(tx, id)
	if err != nil {
		return err
	}
	n.Modified, n.Changed, n.stamped = at, at, at
	return put(tx, n)
}

func put(tx *meta.Tx, n Node) error { return tx.Put(nodesBucket, meta.Key(n.ID), n.encode()) }

// encode gives a row of varints, and then the target.
func (n Node) encode() []byte {
	b := meta.Append(make([]byte, 0, 64+len(n.Target)), uint64(n.Kind), uint64(n.Mode), n.Owner, n.Generation, uint64(n.Links), uint64(n.height))
	for _, t := range [...]time.Time{n.Accessed, n.Modified, n.Changed, n.stamped} {
		b = meta.Append(b, t.Unix(), int64(t.Nanosecond()))
	}
	b = meta.Append(b, len(n.List))
	for _, e := range n.List {
		b = meta.Append(b, e.User, uint64(e.Rights))
	}
	return append(b, n.Target...)
}

func decode(id uint64, b []byte) (Node, error) {
	in := meta.Decode(b)
	n := Node{Kind: Kind(in.UpTo(int64(Symlink))), Mode: fs.FileMode(in.UpTo(int64(modeBits))) & modeBits}
	n.ID, n.Owner, n.Generation = id, in.Uint(), in.Uint()
	n.Links, n.height = int(in.UpTo(MaxLinks)), int(in.UpTo(MaxDepth))
	for _, t := range [...]*time.Time{&n.Accessed, &n.Modified, &n.Changed, &n.stamped} {
		*t = time.Unix(int64(in.Uint()), in.UpTo(1e9-1))
	}
	for range in.UpTo(access.MaxEntries) {
		n.List = append(n.List, access.Entry{User: in.Uint(), Rights: access.Rights(in.UpTo(int64(access.Read | access.Write)))})
	}
	if n.Target = in.Rest(); in.Finish() != nil || n.Kind == 0 || (n.Kind == Symlink) != (n.Target != "") {
		return Node{}, errno.Errorf(syscall.EIO, "the record of node %d is damaged (run collio hsm fsck)", id)
	}
	return n, nil
}

// SkipIDs keeps old metadata from giving out again the IDs of n nodes that it has
// missed, which capabilities and NFS handles may still name.
func SkipIDs(tx *meta.Tx, n uint64) error {
	_, err := tx.NextIDs(nodesBucket, n)
	return err
}
