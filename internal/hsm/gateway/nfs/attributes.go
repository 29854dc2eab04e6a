package nfs

import (
	"context"
	"io/fs"
	"math"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway/oncrpc"
	"github.com/collio/collio/internal/hsm/names"
)

const stickyBit = 0o1000

// self describes the node of the call's handle, if the arguments so far are sound. It
// also has the service check the token.
func (c *call) self(ctx context.Context) (client.Node, error) {
	if err := c.in.Err(); err != nil {
		return client.Node{}, err
	}
	n, err := c.mount.client.Lstat(ctx, client.Ref{Node: c.node})
	if err == nil && n.Links == 0 { // removed, though someone has it open
		err = syscall.ESTALE
	}
	return n, err
}

// owner shows the user's own nodes as the caller's, and all others as nobody's.
func (c *call) owner(n client.Node) (uid, gid uint32) {
	if n.OwnerID == c.mount.user {
		return c.uid, c.gid
	}
	return oncrpc.Nobody, oncrpc.Nobody
}

// wireTime gives seconds and nanoseconds. NFS has the years from 1970 to 2106.
func wireTime(t time.Time) uint64 {
	return uint64(min(max(t.Unix(), 0), math.MaxUint32))<<32 | uint64(t.Nanosecond())
}

// putAttributes adds an fattr3.
func (c *call) putAttributes(n client.Node) {
	const regular, directory, link uint32 = 1, 2, 5
	kind, mode := regular, uint32(n.Mode.Perm())
	switch {
	case n.Mode.IsDir():
		kind = directory
	case n.Mode&fs.ModeSymlink != 0:
		kind = link
	}
	if n.Mode&fs.ModeSticky != 0 {
		mode |= stickyBit
	}
	uid, gid := c.owner(n)
	c.out.Uint32(kind, mode, uint32(n.Links), uid, gid)
	// A purged file counts as using its size, or tar and cp would take it for a hole.
	// Each user has a file system ID, or Linux would merge two users' mounts into one.
	c.out.Uint64(uint64(n.Size), uint64(n.Size), 0, c.mount.user, n.ID)
	c.out.Uint64(wireTime(n.Accessed), wireTime(n.Modified), wireTime(n.Changed))
}

// putOptional adds a post_op_attr, which is absent for the zero Node.
func (c *call) putOptional(n client.Node) {
	if c.out.Bool(n.ID != 0); n.ID != 0 {
		c.putAttributes(n)
	}
}

// putChange adds a wcc_data. It has no attributes from before the change: they could
// not be taken in one step with it, and a client would trust its cache on their word.
func (c *call) putChange(after client.Node) {
	c.out.Bool(false)
	c.putOptional(after)
}

// putChanged is putChange for a node that has still to be looked at.
func (c *call) putChanged(ctx context.Context, node uint64) {
	n, _ := c.mount.client.Lstat(ctx, client.Ref{Node: node}) // the change is made, so this must not fail
	c.putChange(n)
}

func (c *call) getAttributes(ctx context.Context) error {
	n, err := c.self(ctx)
	c.putAttributes(n)
	return err
}

// settings is an sattr3. Nil and zero times set nothing.
type settings struct {
	client.Attributes
	uid, gid *uint32
	size     *uint64
}

func readSettings(in *oncrpc.Decoder) (s settings) {
	const keep, serverTime, clientTime = 0, 1, 2
	if in.Bool() {
		bits := in.Uint32()
		if s.Mode = new(fs.FileMode(bits).Perm()); bits&stickyBit != 0 {
			*s.Mode |= fs.ModeSticky
		}
	}
	for _, id := range []**uint32{&s.uid, &s.gid} {
		if in.Bool() {
			*id = new(in.Uint32())
		}
	}
	if in.Bool() {
		s.size = new(in.Uint64())
	}
	for _, t := range []*time.Time{&s.Accessed, &s.Modified} {
		switch in.Enum(clientTime) {
		case keep:
		case serverTime:
			*t = time.Now()
		case clientTime:
			*t = time.Unix(int64(in.Uint32()), int64(in.Uint32()))
		}
	}
	return s
}

// modeOr returns the mode for a new node.
func (s settings) modeOr(usual fs.FileMode) fs.FileMode {
	if s.Mode == nil {
		return usual
	}
	return *s.Mode
}

// apply makes the changes that n needs, durably, and returns it as it is then.
func (c *call) apply(ctx context.Context, n client.Node, s settings) (client.Node, error) {
	if s.Mode != nil && (*s.Mode == n.Mode&(fs.ModePerm|fs.ModeSticky) || n.Mode&fs.ModeSymlink != 0) {
		s.Mode = nil
	}
	switch {
	case s.Mode != nil && n.Rights&capability.Control == 0:
		return n, syscall.EPERM
	case s.size != nil && *s.size > bitfile.MaxSize:
		return n, syscall.EFBIG
	case s.size != nil:
		err := c.files.change(ctx, fileKey{c.mount, n.ID, true}, true, func(f *client.File) error { return f.Truncate(ctx, int64(*s.size)) })
		if err == nil {
			n, err = c.mount.client.Lstat(ctx, client.Ref{Node: n.ID})
		}
		if err != nil {
			return n, err
		}
	}
	if s.Attributes == (client.Attributes{}) {
		return n, nil
	}
	s.NoFollow = true
	return c.mount.client.SetAttributes(ctx, client.Ref{Node: n.ID}, s.Attributes)
}

func (c *call) setAttributes(ctx context.Context) error {
	s := readSettings(c.in)
	var guard *uint64
	if c.in.Bool() {
		guard = new(c.in.Uint64())
	}
	n, err := c.self(ctx)
	switch uid, gid := c.owner(n); {
	case err != nil:
	case guard != nil && *guard != wireTime(n.Changed):
		err = statusNotSync
	case s.uid != nil && *s.uid != uid, s.gid != nil && *s.gid != gid:
		err = syscall.EPERM
	default:
		n, err = c.apply(ctx, n, s)
	}
	c.putChange(n)
	return err
}

func (c *call) access(ctx context.Context) error {
	const read, lookup, modify, extend, remove, execute = 1, 2, 4, 8, 16, 32
	asked := c.in.Uint32()
	n, err := c.self(ctx)
	var may uint32
	if n.Rights&capability.Read != 0 {
		if may |= read; n.Mode.IsRegular() && n.Mode&0o111 != 0 {
			may |= execute
		}
	}
	if n.Rights&capability.Write != 0 {
		if may |= modify | extend; n.Mode.IsDir() {
			may |= remove
		}
	}
	if n.Mode.IsDir() { // what is in it has its own list
		may |= lookup
	}
	c.putOptional(n)
	c.out.Uint32(may & asked)
	return err
}

func (c *call) fsStat(ctx context.Context) error {
	const files = 1 << 40 // there is no limit, but zero would read as full
	n, err := c.self(ctx)
	var used, free int64
	if err == nil && c.space != nil {
		used, free, err = c.space(ctx)
	}
	c.putOptional(n)
	c.out.Uint64(uint64(used+free), uint64(free), uint64(free), files, files, files)
	c.out.Uint32(0) // seconds for which these will hold
	return err
}

func (c *call) fsInfo(ctx context.Context) error {
	const links, symlinks, homogeneous, canSetTime = 1, 2, 8, 16
	n, err := c.self(ctx)
	c.putOptional(n)
	c.out.Uint32(maxData, maxData, 4096, maxData, maxData, 4096, maxListing)
	c.out.Uint64(bitfile.MaxSize)
	c.out.Uint32(0, 1, links|symlinks|homogeneous|canSetTime) // times are to the nanosecond
	return err
}

func (c *call) pathConf(ctx context.Context) error {
	const noTruncation, chownRestricted, caseInsensitive, casePreserving = true, true, false, true
	n, err := c.self(ctx)
	c.putOptional(n)
	c.out.Uint32(names.MaxLinks, names.MaxName)
	c.out.Bool(noTruncation, chownRestricted, caseInsensitive, casePreserving)
	return err
}
