package hsm

import (
	"context"
	"io/fs"
	"iter"
	"os"
	"path"
	"syscall"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/storage"
)

func init() { storage.Register("hsm", driver{}) }

type driver struct{}

// connect returns a client for "host:port/path", which the caller must close. It
// acts with the capability in ctx, or else with the token in the environment.
func connect(ctx context.Context, name string) (c *client.Client, ref client.Ref, err error) {
	address, path, err := client.Split(name)
	var o client.Options
	if held, ok := ctx.Value(capabilityKey{}).(Capability); err == nil && ok {
		o, err = client.FromEnvironmentAs(held.Text())
	} else if err == nil {
		o, err = client.FromEnvironment()
	}
	if err == nil {
		c, err = client.Dial(address, o)
	}
	if err != nil {
		return nil, ref, &fs.PathError{Op: "reach", Path: client.Scheme + name, Err: err}
	}
	return c, client.Ref{Path: path}, nil
}

// with runs f with a client for "host:port/path".
func with(ctx context.Context, name string, f func(*client.Client, client.Ref) error) error {
	c, ref, err := connect(ctx, name)
	if err != nil {
		return err
	}
	defer c.Close()
	return f(c, ref)
}

func (driver) Remove(ctx context.Context, name string) error {
	return with(ctx, name, func(c *client.Client, r client.Ref) error { return c.Remove(ctx, r) })
}

func (driver) RemoveDir(ctx context.Context, name string) error {
	return with(ctx, name, func(c *client.Client, r client.Ref) error { return c.RemoveDir(ctx, r) })
}

func (driver) Mkdir(ctx context.Context, name string) error {
	return with(ctx, name, func(c *client.Client, r client.Ref) error {
		_, err := c.Mkdir(ctx, r, 0o755)
		return err
	})
}

func (driver) Rename(ctx context.Context, from, to string) error {
	return between(ctx, "rename", from, to, func(c *client.Client, from, to string) error {
		return c.Rename(ctx, client.Ref{Path: from}, client.Ref{Path: to})
	})
}

// between runs f with the paths of two names, which must be on one server.
func between(ctx context.Context, op, from, to string, f func(c *client.Client, from, to string) error) error {
	return with(ctx, from, func(c *client.Client, r client.Ref) error {
		path, err := c.PathOf(to)
		if err != nil {
			return &os.LinkError{Op: op, Old: client.Scheme + from, New: client.Scheme + to, Err: err}
		}
		return f(c, r.Path, path)
	})
}

// Canonical goes by the spelling alone, so that it cannot block, and every rank gets
// the same answer. Symbolic links and a host's other names stay distinct.
func (driver) Canonical(name string) string {
	address, p, err := client.Split(name)
	if err != nil {
		return name
	}
	return address + path.Clean(p)
}

func (driver) Stat(ctx context.Context, name string) (info storage.Info, err error) {
	err = with(ctx, name, func(c *client.Client, r client.Ref) error {
		n, err := c.Stat(ctx, r)
		if err == nil {
			n.Name = path.Base(r.Path)
			info = describe(n)
		}
		return err
	})
	return info, err
}

func (driver) List(ctx context.Context, name string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		err := with(ctx, name, func(c *client.Client, r client.Ref) error {
			for n, err := range c.List(ctx, r) {
				if err != nil || !yield(describe(n), nil) {
					return err
				}
			}
			return nil
		})
		if err != nil {
			yield(storage.Info{}, err)
		}
	}
}

func describe(n client.Node) storage.Info {
	info := storage.Info{Name: n.Name, Size: n.Size, Mode: n.Mode, Modified: n.Modified, Owner: n.Owner}
	if p := n.Placement; p != nil {
		info.Service = &storage.Residence{
			Class: p.Class, StripeSize: p.StripeSize, StripeCount: p.StripeCount, Links: n.Links,
			OnDisk: p.OnDisk, Archived: p.Archived, Pinned: p.Pinned,
		}
	}
	return info
}

func (driver) Readlink(ctx context.Context, name string) (target string, err error) {
	err = with(ctx, name, func(c *client.Client, r client.Ref) error {
		n, err := c.Lstat(ctx, r)
		if target = n.Target; err == nil && n.Mode&fs.ModeSymlink == 0 {
			err = &fs.PathError{Op: "readlink", Path: client.Scheme + name, Err: syscall.EINVAL}
		}
		return err
	})
	return target, err
}

func (driver) Symlink(ctx context.Context, target, name string) error {
	return with(ctx, name, func(c *client.Client, r client.Ref) error {
		_, err := c.Symlink(ctx, target, r)
		return err
	})
}
