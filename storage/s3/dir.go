package s3

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"iter"
	"path"
	"strings"
	"syscall"

	"github.com/minio/minio-go/v7"

	"github.com/collio/collio/storage"
)

// S3 has no directories. By custom, one exists if a key begins with its name and
// a slash, and an empty one is marked by an object with just that key.

// pageEntries is how many keys, uploads or parts a listing asks for at a time.
var pageEntries = 1000

func (o object) asDir() object {
	if !o.isDir() {
		o.key += "/"
	}
	return o
}

// entries yields the keys, and the prefixes up to the next slash, that are in o.
func (o object) entries(ctx context.Context, page int) iter.Seq2[minio.ObjectInfo, error] {
	return func(yield func(minio.ObjectInfo, error) bool) {
		for entry := range o.lister.ListObjectsIter(ctx, o.bucket, minio.ListObjectsOptions{Prefix: o.key, MaxKeys: page}) {
			if entry.Err != nil && ctx.Err() == nil {
				yield(entry, o.classify(entry.Err))
				return
			}
			if ctx.Err() != nil {
				break
			}
			if !yield(entry, nil) {
				return
			}
		}
		if err := ctx.Err(); err != nil { // minio-go ends a cancelled listing as if it were whole
			yield(minio.ObjectInfo{}, err)
		}
	}
}

// firstKeys returns enough entries to tell whether o has any but its marker.
func (o object) firstKeys(ctx context.Context) (keys []string, err error) {
	for entry, err := range o.entries(ctx, 2) {
		if err != nil {
			return nil, err
		}
		if keys = append(keys, entry.Key); entry.Key != o.key {
			break
		}
	}
	return keys, nil
}

func (driver) Stat(ctx context.Context, path string) (storage.Info, error) {
	o, err := locate(path)
	if err != nil {
		return storage.Info{}, pathError("stat", path, err)
	}
	info, err := o.stat(ctx)
	return info, pathError("stat", path, err)
}

func (o object) stat(ctx context.Context) (storage.Info, error) {
	name := path.Base(o.path())
	if o.key == "" {
		return storage.Info{Name: name, Mode: fs.ModeDir}, o.checkBucket(ctx)
	}
	if !o.isDir() {
		if v, err := o.head(ctx); err != nil || v.exists() {
			return storage.Info{Name: name, Size: v.size, Modified: v.modified}, err
		}
	}
	keys, err := o.asDir().firstKeys(ctx)
	if err == nil && len(keys) == 0 {
		err = fail(syscall.ENOENT, "no such object")
	}
	return storage.Info{Name: name, Mode: fs.ModeDir}, err
}

func (driver) List(ctx context.Context, path string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		o, err := locate(path)
		if err == nil {
			err = o.list(ctx, func(info storage.Info) bool { return yield(info, nil) })
		}
		if err != nil {
			yield(storage.Info{}, pathError("list", path, err))
		}
	}
}

func (o object) list(ctx context.Context, yield func(storage.Info) bool) (unnamed error) {
	dir, found := o.asDir(), o.key == ""
	markers := map[string]bool{} // gofakes3 lists a marker as a key, and again as a prefix
	for entry, err := range dir.entries(ctx, pageEntries) {
		if err != nil {
			return err
		}
		if found = true; entry.Key == dir.key || markers[entry.Key] {
			continue
		}
		name, isDir := strings.CutSuffix(strings.TrimPrefix(entry.Key, dir.key), "/")
		// Such a name would lead a recursive copy out of its target.
		if name == "" || name == "." || name == ".." || strings.Contains(name, "/") {
			unnamed = fail(syscall.EINVAL, "keys that begin with %q cannot be shown as files: use their full names", entry.Key)
			continue
		}
		info := storage.Info{Name: name, Size: entry.Size, Modified: entry.LastModified, Owner: entry.Owner.DisplayName}
		if isDir {
			info = storage.Info{Name: name, Mode: fs.ModeDir}
		}
		if isDir && entry.ETag != "" {
			markers[entry.Key] = true
		}
		if !yield(info) {
			return nil
		}
	}
	if !found {
		return o.notDir(ctx)
	}
	return unnamed
}

// notDir says why o, which has no entries, is not a directory.
func (o object) notDir(ctx context.Context) error {
	o.key = strings.TrimSuffix(o.key, "/")
	if v, err := o.head(ctx); err == nil && v.exists() {
		return syscall.ENOTDIR
	}
	return fail(syscall.ENOENT, "no key begins with this name")
}

// Mkdir makes a marker, or a bucket. It needs no parent, as a key does not.
func (driver) Mkdir(ctx context.Context, path string) error {
	o, err := locate(strings.TrimSuffix(path, "/"))
	if err == nil {
		err = o.mkdir(ctx)
	}
	return pathError("mkdir", path, err)
}

func (o object) mkdir(ctx context.Context) error {
	if _, err := o.stat(ctx); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, error(syscall.EEXIST))
	}
	if o.key == "" {
		return o.retryUntil(ctx, func() error {
			return o.api.MakeBucket(ctx, o.bucket, minio.MakeBucketOptions{Region: o.region})
		}, "BucketAlreadyOwnedByYou", "BucketAlreadyExists")
	}
	empty, err := lent(0, nil)
	if err == nil {
		_, err = o.asDir().put(ctx, empty, minio.PutObjectOptions{})
	}
	return err
}

// RemoveDir removes a marker, or a bucket.
func (driver) RemoveDir(ctx context.Context, path string) error {
	o, err := locate(path)
	if err == nil {
		err = o.removeDir(ctx)
	}
	return pathError("rmdir", path, err)
}

func (o object) removeDir(ctx context.Context) error {
	if o.key == "" {
		o.buckets.Delete(o.bucket)
		return o.retryUntil(ctx, func() error { return o.api.RemoveBucket(ctx, o.bucket) }, "NoSuchBucket")
	}
	dir := o.asDir()
	keys, err := dir.firstKeys(ctx)
	switch {
	case err != nil:
		return err
	case len(keys) == 0:
		return o.notDir(ctx)
	case keys[len(keys)-1] != dir.key:
		return syscall.ENOTEMPTY
	}
	return dir.retry(ctx, func() error { return dir.api.RemoveObject(ctx, dir.bucket, dir.key, minio.RemoveObjectOptions{}) })
}
