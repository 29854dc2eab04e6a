package s3

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	"golang.org/x/sync/errgroup"
)

const (
	maxKey = 1024
	// A read takes in holes of up to readGap, rather than make another request.
	readGap  = 1 << 20
	maxRange = 8 << 20
)

// object is a key in a bucket, whether or not anything is there.
type object struct {
	*client
	bucket, key string
}

// locate checks a path, whose key may be empty or end in a slash.
func locate(path string) (o object, err error) {
	if o.bucket, o.key, err = splitPath(path); err == nil {
		o.client, err = connect()
	}
	return o, err
}

// locateFile checks the path of an object.
func locateFile(path string) (object, error) {
	o, err := locate(path)
	if err == nil && o.isDir() {
		err = syscall.EISDIR
	}
	return o, err
}

func splitPath(path string) (bucket, key string, err error) {
	bucket, key, _ = strings.Cut(path, "/")
	if err := s3utils.CheckValidBucketName(bucket); err != nil {
		return "", "", fail(syscall.EINVAL, "%v: a name has the form s3://BUCKET/KEY, and AWS_ENDPOINT_URL names the server", err)
	}
	switch {
	case strings.Contains(bucket, ":"):
		err = fail(syscall.EINVAL, "a name has the form s3://BUCKET/KEY, and AWS_ENDPOINT_URL names the server")
	case len(key) > maxKey:
		err = fail(syscall.ENAMETOOLONG, "a key has at most %d bytes", maxKey)
	case !utf8.ValidString(key) || strings.Contains(key, "\x00") || key != "" && strings.TrimSpace(key) == "":
		err = fail(syscall.EINVAL, "a key must be UTF-8 text that is not blank")
	}
	return bucket, key, err
}

func (o object) path() string { return o.bucket + "/" + o.key }

func (o object) isDir() bool { return o.key == "" || strings.HasSuffix(o.key, "/") }

// version is one content of an object. The zero version is no object.
type version struct {
	etag        string
	size        int64
	modified    time.Time
	contentType string
	metadata    map[string]string
}

func (v version) exists() bool { return v.etag != "" }

// head returns the present version, which is zero if the key or the bucket is missing.
func (o object) head(ctx context.Context) (v version, err error) {
	err = o.retry(ctx, func() error {
		info, err := o.api.StatObject(ctx, o.bucket, o.key, minio.StatObjectOptions{})
		if err == nil && (info.ETag == "" || info.Size < 0) {
			return fail(syscall.EIO, "%s gave no ETag or no size: is it an S3 server?", o.host)
		}
		v = version{info.ETag, info.Size, info.LastModified, info.ContentType, info.UserMetadata}
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return version{}, nil
	}
	return v, err
}

// checkBucket fails if the bucket is missing.
func (o object) checkBucket(ctx context.Context) error {
	return o.retry(ctx, func() error {
		found, err := o.api.BucketExists(ctx, o.bucket)
		if err == nil && !found {
			return fail(syscall.ENOENT, "no such bucket")
		}
		return err
	})
}

// checkCreate finds a mistyped bucket before a job has written its data.
func (o object) checkCreate(ctx context.Context) error {
	if _, known := o.buckets.Load(o.bucket); known {
		return ctx.Err()
	}
	// A policy may allow writing to a bucket and not asking about it.
	if err := o.checkBucket(ctx); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	o.buckets.Store(o.bucket, true)
	return nil
}

// remove removes version v. An attempt that failed may have done so, and the key
// may be another's since, as a lock's soon is. So it looks before it tries again.
func (o object) remove(ctx context.Context, v version) error {
	repeated := false
	return o.retryUntil(ctx, func() error {
		if repeated {
			if now, err := o.api.StatObject(ctx, o.bucket, o.key, minio.StatObjectOptions{}); err != nil || now.ETag != v.etag {
				return err
			}
		}
		repeated = true
		return o.api.RemoveObject(ctx, o.bucket, o.key, minio.RemoveObjectOptions{})
	}, "NoSuchKey")
}

// span is memory and its place in an object.
type span struct {
	at   int64
	data []byte
}

func (s span) end() int64 { return s.at + int64(len(s.data)) }

// cut returns the part of s before offset, and the rest.
func (s span) cut(offset int64) (before, after span) {
	n := min(max(offset-s.at, 0), int64(len(s.data)))
	return span{s.at, s.data[:n]}, span{s.at + n, s.data[n:]}
}

// ranges groups spans into requests. Within each, they ascend and do not overlap.
func ranges(spans []span) (groups [][]span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.at, b.at) })
	var start, end int64
	for _, rest := range spans {
		for len(rest.data) > 0 {
			if groups == nil || rest.at < end || rest.at-end > readGap || rest.at >= start+maxRange {
				groups, start = append(groups, nil), rest.at
			}
			var s span
			s, rest = rest.cut(start + maxRange)
			groups[len(groups)-1], end = append(groups[len(groups)-1], s), s.end()
		}
	}
	return groups
}

// fetch fills spans, which lie inside v, from v and from no other version.
func (o object) fetch(ctx context.Context, v version, spans []span) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for _, r := range ranges(spans) {
		group.Go(func() error { return o.retry(ctx, func() error { return o.get(ctx, v, r) }) })
	}
	err := group.Wait()
	if errors.Is(err, fs.ErrNotExist) {
		return errReplaced
	}
	return err
}

func (o object) get(ctx context.Context, v version, spans []span) error {
	at, end := spans[0].at, spans[len(spans)-1].end()
	var options minio.GetObjectOptions
	if err := errors.Join(options.SetRange(at, end-1), options.SetMatchETag(v.etag)); err != nil {
		return err
	}
	body, info, header, err := o.api.GetObject(ctx, o.bucket, o.key, options)
	if err != nil {
		return err
	}
	defer body.Close()
	if info.ETag != v.etag { // the server has ignored If-Match
		return errReplaced
	}
	if got := header.Get("Content-Range"); !strings.HasPrefix(got, fmt.Sprintf("bytes %d-%d/", at, end-1)) && (got != "" || at > 0) {
		return fail(syscall.EIO, "asked for bytes %d-%d, the server sent the range %.60q", at, end-1, got)
	}
	r := bufio.NewReaderSize(body, int(min(end-at, 32<<10)))
	for _, s := range spans {
		if _, err := r.Discard(int(s.at - at)); err != nil {
			return err
		}
		if _, err := io.ReadFull(r, s.data); err != nil {
			return err
		}
		at = s.end()
	}
	return nil
}
