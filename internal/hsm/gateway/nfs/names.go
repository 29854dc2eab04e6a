package nfs

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/storage"
)

// readName reads the name of an entry of dir. It fails if any argument so far is malformed.
func (c *call) readName(dir uint64) (client.Ref, error) {
	ref := client.Ref{Node: dir, Path: string(c.in.Opaque(maxRecord))}
	if ref.Path == "" || strings.Contains(ref.Path, "/") {
		return ref, syscall.EACCES // as RFC 1813 has it, in section 3.2
	}
	return ref, names.CheckPath(ref.Path)
}

// readPlace reads a call's second handle, and a name.
func (c *call) readPlace() (client.Ref, error) {
	m, dir, err := c.mounts.resolve(c.in.Opaque(maxHandle))
	if err == nil && m != c.mount {
		err = syscall.EXDEV
	}
	ref, nameErr := c.readName(dir)
	return ref, cmp.Or(err, nameErr)
}

func (c *call) lookup(ctx context.Context) error {
	ref, err := c.readName(c.node)
	if err != nil {
		return err
	}
	n, err := c.mount.client.Lstat(ctx, ref)
	c.out.Opaque(c.mounts.handle(c.mount, n.ID))
	c.putOptional(n)
	c.putOptional(client.Node{}) // the directory's
	return err
}

func (c *call) readLink(ctx context.Context) error {
	n, err := c.self(ctx)
	if err == nil && n.Mode&fs.ModeSymlink == 0 {
		err = syscall.EINVAL
	}
	c.putOptional(n)
	c.out.Opaque([]byte(n.Target))
	return err
}

// made gives a new node the rest of its settings, and adds the results. An owner among
// the settings is passed over, since the token decides that.
func (c *call) made(ctx context.Context, n client.Node, s settings) error {
	n, err := c.apply(ctx, n, s)
	c.out.Bool(true)
	c.out.Opaque(c.mounts.handle(c.mount, n.ID))
	c.putOptional(n)
	c.putChanged(ctx, c.node)
	return err
}

func (c *call) create(ctx context.Context) error {
	const unchecked, guarded, exclusive = 0, 1, 2
	ref, err := c.readName(c.node)
	var s settings
	how := c.in.Enum(exclusive)
	if how == exclusive {
		// The client's verifier is kept in the times, which the client then sets.
		s.Accessed, s.Modified = time.Unix(int64(c.in.Uint32()), 0), time.Unix(int64(c.in.Uint32()), 0)
	} else {
		s = readSettings(c.in)
	}
	if err = cmp.Or(err, c.in.Err()); err != nil {
		return err
	}
	f, err := c.mount.client.Open(ctx, ref, client.OpenOptions{Options: storage.Options{Write: true, Create: true, Exclusive: true, Perm: s.modeOr(0)}})
	if err == nil {
		if s.size != nil && *s.size == 0 {
			s.size = nil
		}
		ref, err = client.Ref{Node: f.Bitfile()}, f.Close(ctx)
	}
	existed := errors.Is(err, syscall.EEXIST) && how != guarded
	if err != nil && !existed {
		return err
	}
	n, err := c.mount.client.Lstat(ctx, ref)
	switch {
	case err != nil:
		return err
	case !existed:
	case n.Mode.IsRegular() && how == unchecked:
		s = settings{size: s.size}
	case n.Mode.IsRegular() && n.Accessed.Equal(s.Accessed) && n.Modified.Equal(s.Modified): // a retransmission
		s = settings{}
	default:
		return syscall.EEXIST
	}
	return c.made(ctx, n, s)
}

func (c *call) mkdir(ctx context.Context) error {
	ref, err := c.readName(c.node)
	s := readSettings(c.in)
	if s.size = nil; err != nil || c.in.Err() != nil {
		return cmp.Or(err, c.in.Err())
	}
	n, err := c.mount.client.Mkdir(ctx, ref, s.modeOr(0o755))
	if err != nil {
		return err
	}
	return c.made(ctx, n, s)
}

func (c *call) symlink(ctx context.Context) error {
	ref, err := c.readName(c.node)
	s, target := readSettings(c.in), string(c.in.Opaque(maxRecord))
	if s.size = nil; err != nil || c.in.Err() != nil {
		return cmp.Or(err, c.in.Err())
	}
	n, err := c.mount.client.Symlink(ctx, target, ref)
	if err != nil {
		return err
	}
	return c.made(ctx, n, s)
}

func (*call) mknod(context.Context) error { return statusNotSupported }

func unlink(remove func(*client.Client, context.Context, client.Ref) error) func(*call, context.Context) error {
	return func(c *call, ctx context.Context) error {
		ref, err := c.readName(c.node)
		if err == nil {
			err = remove(c.mount.client, ctx, ref)
		}
		if err == nil {
			c.putChanged(ctx, c.node)
		}
		return err
	}
}

func (c *call) rename(ctx context.Context) error {
	from, fromErr := c.readName(c.node)
	to, err := c.readPlace()
	if err = cmp.Or(fromErr, err); err == nil {
		err = c.mount.client.Rename(ctx, from, to)
	}
	if err == nil {
		c.putChanged(ctx, from.Node)
		c.putChanged(ctx, to.Node)
	}
	return err
}

func (c *call) link(ctx context.Context) error {
	to, err := c.readPlace()
	if err != nil {
		return err
	}
	n, err := c.mount.client.Link(ctx, client.Ref{Node: c.node}, to)
	if err == nil {
		c.putOptional(n)
		c.putChanged(ctx, to.Node)
	}
	return err
}
