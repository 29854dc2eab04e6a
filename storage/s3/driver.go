package s3

import (
	"context"
	"errors"
	"os"
	"syscall"

	"github.com/minio/minio-go/v7"

	"github.com/collio/collio/storage"
)

const (
	scheme = "s3"
	prefix = scheme + "://"
)

type driver struct{}

var _ interface {
	storage.Stater
	storage.Lister
	storage.DirMaker
	storage.Copier
	storage.Drafter
	storage.NameLocker
} = driver{}

func init() { storage.Register(scheme, driver{}) }

var errNoObject = fail(syscall.ENOENT, "no such object or bucket")

func (driver) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f, err := open(ctx, path, o)
	if err != nil {
		return nil, pathError("open", path, err)
	}
	return f, nil
}

func open(ctx context.Context, path string, o storage.Options) (*file, error) {
	at, err := locateFile(path)
	if err != nil {
		return nil, err
	}
	if len(o.Ticket) > 0 {
		t, err := parseTicket(o.Ticket, path)
		if err != nil {
			return nil, err
		}
		f := newFile(at, helper, version{}, layout(t.Unit))
		f.upload = upload{at, t.Upload}
		return f, ctx.Err()
	}
	v, err := at.head(ctx)
	switch {
	case err != nil:
	case v.exists() && o.Create && o.Exclusive:
		err = syscall.EEXIST
	case !v.exists() && o.Create:
		err = at.checkCreate(ctx)
	case !v.exists():
		err = errNoObject
	}
	if err != nil {
		return nil, err
	}
	f := newFile(at, owner, v, layoutFor(max(v.size, o.SizeHint)))
	f.exclusive = o.Create && o.Exclusive
	if !o.Write {
		if !v.exists() {
			err = f.publish(ctx)
		}
		f.role = reader
	}
	return f, err
}

func (driver) Draft(ctx context.Context, path string, o storage.Options) (storage.DraftFile, error) {
	at, err := locateFile(path)
	if err == nil {
		err = at.checkCreate(ctx)
	}
	if err != nil {
		return nil, pathError("create", path, err)
	}
	return draft{newFile(at, replacer, version{}, layoutFor(o.SizeHint))}, nil
}

func (driver) Remove(ctx context.Context, path string) error {
	at, v, err := existing(ctx, path)
	if err == nil {
		err = at.remove(ctx, v)
	}
	return pathError("remove", path, err)
}

// existing returns the object at path, or says why there is none.
func existing(ctx context.Context, path string) (at object, v version, err error) {
	if at, err = locateFile(path); err != nil {
		return at, v, err
	}
	if v, err = at.head(ctx); err != nil || v.exists() {
		return at, v, err
	}
	if keys, err := at.asDir().firstKeys(ctx); err == nil && len(keys) > 0 {
		return at, v, syscall.EISDIR
	}
	return at, v, errNoObject
}

func (driver) Copy(ctx context.Context, from, to string, _ storage.Options) error {
	if err := copyObject(ctx, from, to); err != nil {
		return &os.LinkError{Op: "copy", Old: prefix + from, New: prefix + to, Err: err}
	}
	return nil
}

func copyObject(ctx context.Context, from, to string) error {
	dst, err := locateFile(to)
	if err != nil {
		return err
	}
	src, v, err := existing(ctx, from)
	if err != nil || from == to {
		return err
	}
	if v.size <= maxCopy {
		return dst.retry(ctx, func() error {
			info, err := dst.api.CopyObject(ctx, src.bucket, src.key, dst.bucket, dst.key, copyOnly(v), minio.CopySrcOptions{}, minio.PutObjectOptions{})
			return keepETag(new(string), info.ETag, err)
		})
	}
	f := newFile(dst, replacer, v, layoutFor(v.size))
	f.origin = src
	return errors.Join(f.publish(ctx), f.Discard(ctx))
}
