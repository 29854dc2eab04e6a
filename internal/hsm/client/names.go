package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"google.golang.org/grpc"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// Root is the ID of the top directory.
const Root uint64 = 1

// Ref finds a node: Path, taken from the directory Node. Node 0 means the root, and
// an empty Path means Node itself. A Path that begins with a slash starts at the
// root. A Node that has gone gives ESTALE.
type Ref struct {
	Node uint64
	Path string
}

func (r Ref) proto() *control.Ref { return &control.Ref{Node: r.Node, Path: r.Path} }

// spell gives a Ref as errors show it.
func (c *Client) spell(r Ref) string {
	if r.Node > Root && !strings.HasPrefix(r.Path, "/") {
		return strings.TrimSuffix(fmt.Sprintf("%s%s/(node %d)/%s", Scheme, c.address, r.Node, r.Path), "/")
	}
	return Scheme + c.address + "/" + strings.TrimPrefix(r.Path, "/")
}

// sendable refuses text that gRPC would, with a better message.
func sendable(texts ...string) error {
	for _, text := range texts {
		if len(text) > wire.MaxMessage {
			return syscall.ENAMETOOLONG
		}
		if !utf8.ValidString(text) {
			return errno.Errorf(syscall.EINVAL, "names in the storage service must be UTF-8")
		}
	}
	return nil
}

type rpc[Q, R any] = func(context.Context, Q, ...grpc.CallOption) (R, error)

// on makes a call about one node, and adds the node's name to an error.
func on[Q, R any](ctx context.Context, c *Client, op string, r Ref, call rpc[Q, R], request Q) (reply R, err error) {
	if err = sendable(r.Path); err == nil {
		reply, err = call(ctx, request)
	}
	if err != nil {
		err = &fs.PathError{Op: op, Path: c.spell(r), Err: err}
	}
	return reply, err
}

// between is [on] for two nodes.
func between[Q, R any](ctx context.Context, c *Client, op string, from, to Ref, call rpc[Q, R], request Q) (reply R, err error) {
	if err = sendable(from.Path, to.Path); err == nil {
		reply, err = call(ctx, request)
	}
	if err != nil {
		err = &os.LinkError{Op: op, Old: c.spell(from), New: c.spell(to), Err: err}
	}
	return reply, err
}

// Node describes a file, a directory or a symbolic link.
type Node struct {
	ID uint64 // never used again; a file's is also its bitfile's
	// Mode holds the kind. Its permissions are kept for clients, and Rights is what counts.
	Mode                        fs.FileMode
	Rights                      Rights // the caller's
	Links                       int
	Owner                       string
	OwnerID                     uint64
	Size                        int64
	Accessed, Modified, Changed time.Time
	Target                      string     // of a symbolic link
	Placement                   *Placement // of a file

	Name string // only from a listing
	// Parent and Path come only from Locate. They are zero for a file with no name,
	// and give one name of a file that has several. The root is its own parent.
	Parent uint64
	Path   string
}

// Placement says how the service holds a file.
type Placement struct {
	Class                    string
	StripeCount              int
	StripeSize               int64
	OnDisk, Archived, Pinned bool
}

func toNode(m *control.Node, err error) (Node, error) {
	if err != nil {
		return Node{}, err
	}
	n := Node{
		ID: m.Id, Mode: fs.FileMode(m.Mode), Rights: Rights(m.Rights), Links: int(m.Links), Owner: m.Owner, OwnerID: m.OwnerId, Size: m.Size,
		Accessed: time.Unix(0, m.Accessed), Modified: time.Unix(0, m.Modified), Changed: time.Unix(0, m.Changed),
		Target: m.Target, Name: m.Name, Parent: m.Parent, Path: m.Path,
	}
	if p := m.Placement; p != nil {
		n.Placement = &Placement{p.Class, int(p.StripeCount), p.StripeSize, p.OnDisk, p.Archived, p.Pinned}
	}
	return n, nil
}

// Stat describes a node, following a symbolic link.
func (c *Client) Stat(ctx context.Context, r Ref) (Node, error) {
	return toNode(on(ctx, c, "stat", r, c.names.Stat, &control.StatRequest{Ref: r.proto()}))
}

// Lstat describes a symbolic link itself, with its target.
func (c *Client) Lstat(ctx context.Context, r Ref) (Node, error) {
	return toNode(on(ctx, c, "lstat", r, c.names.Stat, &control.StatRequest{Ref: r.proto(), NoFollow: true}))
}

// Locate is Stat with the node's present parent and path. A Ref with no Path is
// never followed, so it locates a symbolic link too.
func (c *Client) Locate(ctx context.Context, r Ref) (Node, error) {
	return toNode(on(ctx, c, "stat", r, c.names.Stat, &control.StatRequest{Ref: r.proto(), Locate: true}))
}

// Page is a part of a directory, in order of name.
type Page struct {
	Directory uint64
	Entries   []Node
	More      bool
}

// ListPage returns the entries whose names sort after the name after: at most
// limit, or with 0 as many as the server gives at once.
func (c *Client) ListPage(ctx context.Context, r Ref, after string, limit int) (Page, error) {
	request := &control.ListRequest{Ref: r.proto(), After: after, Limit: int32(min(max(limit, 0), 1<<30))}
	reply, err := on(ctx, c, "list", r, c.names.List, request)
	if err != nil {
		return Page{}, err
	}
	page := Page{Directory: reply.Node, Entries: make([]Node, len(reply.Entries)), More: reply.More && len(reply.Entries) > 0}
	for i, m := range reply.Entries {
		// Callers join these names to paths of their own, which must not lead elsewhere.
		if m.Name <= after || m.Name == "." || m.Name == ".." || strings.Contains(m.Name, "/") {
			return Page{}, wire.Violation("the listing of %s has the name %.80q", c.spell(r), m.Name)
		}
		page.Entries[i], _ = toNode(m, nil)
	}
	return page, nil
}

// List yields a directory's entries, and holds one page at a time. An entry that
// stays is yielded exactly once. An error is the last thing yielded.
func (c *Client) List(ctx context.Context, r Ref) iter.Seq2[Node, error] {
	return func(yield func(Node, error) bool) {
		for at, after := r, ""; ; {
			page, err := c.ListPage(ctx, at, after, 0)
			if err != nil {
				yield(Node{}, err)
				return
			}
			for _, n := range page.Entries {
				if after = n.Name; !yield(n, nil) {
					return
				}
			}
			if at = (Ref{Node: page.Directory}); !page.More {
				return
			}
		}
	}
}

// Mkdir makes a directory.
func (c *Client) Mkdir(ctx context.Context, r Ref, mode fs.FileMode) (Node, error) {
	return toNode(on(ctx, c, "mkdir", r, c.names.Mkdir, &control.MkdirRequest{Ref: r.proto(), Mode: uint32(mode)}))
}

// Symlink makes r a symbolic link. A target that begins with a slash starts at the
// service's root.
func (c *Client) Symlink(ctx context.Context, target string, r Ref) (Node, error) {
	if err := sendable(target); err != nil {
		return Node{}, &fs.PathError{Op: "symlink", Path: c.spell(r), Err: err}
	}
	return toNode(on(ctx, c, "symlink", r, c.names.Symlink, &control.SymlinkRequest{Ref: r.proto(), Target: target}))
}

// Link gives a file one more name.
func (c *Client) Link(ctx context.Context, from, to Ref) (Node, error) {
	return toNode(between(ctx, c, "link", from, to, c.names.Link, &control.LinkRequest{From: from.proto(), To: to.proto()}))
}

// PathOf returns the path in an hsm:// name, which must be of c's own server.
func (c *Client) PathOf(name string) (string, error) {
	address, path, err := Split(name)
	if err == nil && address != c.address {
		err = errno.Errorf(errors.ErrUnsupported, "%s is another server than %s (copy the file's bytes instead)", address, c.address)
	}
	return path, err
}

// Remove deletes a name of a file or a symbolic link. A file that is open lasts
// until it is closed.
func (c *Client) Remove(ctx context.Context, r Ref) error {
	_, err := on(ctx, c, "remove", r, c.names.Remove, r.proto())
	return err
}

// RemoveDir deletes an empty directory.
func (c *Client) RemoveDir(ctx context.Context, r Ref) error {
	_, err := on(ctx, c, "rmdir", r, c.names.RemoveDir, r.proto())
	return err
}

// Rename moves a name in one step, and replaces what has the new name.
func (c *Client) Rename(ctx context.Context, from, to Ref) error {
	_, err := between(ctx, c, "rename", from, to, c.names.Rename, &control.RenameRequest{From: from.proto(), To: to.proto()})
	return err
}

// RenameExclusive is Rename, but fails with EEXIST if the new name is taken.
func (c *Client) RenameExclusive(ctx context.Context, from, to Ref) error {
	_, err := between(ctx, c, "rename", from, to, c.names.Rename, &control.RenameRequest{From: from.proto(), To: to.proto(), Exclusive: true})
	return err
}

// Attributes says what to set. Nil and zero times set nothing.
type Attributes struct {
	Mode               *fs.FileMode // needs the owner
	Accessed, Modified time.Time    // need the right to write
	NoFollow           bool         // set those of a symbolic link itself
}

// SetAttributes sets a node's permissions and times.
func (c *Client) SetAttributes(ctx context.Context, r Ref, a Attributes) (Node, error) {
	request := &control.SetAttributesRequest{Ref: r.proto(), NoFollow: a.NoFollow, Mode: (*uint32)(a.Mode)}
	for to, t := range map[**int64]time.Time{&request.Accessed: a.Accessed, &request.Modified: a.Modified} {
		if t.IsZero() {
			continue
		}
		if *to = new(t.UnixNano()); !time.Unix(0, **to).Equal(t) {
			return Node{}, &fs.PathError{Op: "set attributes of", Path: c.spell(r), Err: errno.Errorf(syscall.EINVAL, "a time must lie between the years 1678 and 2261")}
		}
	}
	return toNode(on(ctx, c, "set attributes of", r, c.names.SetAttributes, request))
}
