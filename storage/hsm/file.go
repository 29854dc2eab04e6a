package hsm

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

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

// open also asks to read, if the caller may, so that small holes can be sieved over.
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
	here, _, _ := client.Split(from) // with reports a bad name
	there, path, err := client.Split(to)
	if err == nil && here != "" && here != there {
		err = fmt.Errorf("%w between two servers: read and write the file instead", errors.ErrUnsupported)
	}
	if err != nil {
		return &os.LinkError{Op: "copy", Old: client.Scheme + from, New: client.Scheme + to, Err: err}
	}
	o.Exclusive = false
	return with(ctx, from, func(c *client.Client, r client.Ref) error { return c.Copy(ctx, r.Path, path, o) })
}
