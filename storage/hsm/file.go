package hsm

import (
	"context"
	"errors"
	"io/fs"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/storage"
)

func (driver) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	return open(ctx, name, client.OpenOptions{Options: o})
}

func (driver) Draft(ctx context.Context, name string, o storage.Options) (storage.DraftFile, error) {
	o.Exclusive = false
	return open(ctx, name, client.OpenOptions{Options: o, Draft: true})
}

// open also asks to read, if the caller may, so that preallocation can fill the holes.
func open(ctx context.Context, name string, o client.OpenOptions) (file storage.DraftFile, err error) {
	err = with(ctx, name, func(c *client.Client, r client.Ref) error {
		readable := o
		readable.Read = true
		f, err := c.Open(ctx, r, readable)
		if !o.Read && errors.Is(err, fs.ErrPermission) {
			f, err = c.Open(ctx, r, o)
		}
		if err == nil {
			file = f
		}
		return err
	})
	return file, err
}

func (driver) Copy(ctx context.Context, from, to string, o storage.Options) error {
	o.Exclusive = false
	return between(ctx, "copy", from, to, func(c *client.Client, from, to string) error { return c.Copy(ctx, from, to, o) })
}
