package s3

import (
	"bufio"
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/minio/minio-go/v7"
)

// bufferSize bounds the memory of one part that is being put together.
var bufferSize int64 = 8 << 20

// abortLimit bounds the cleaning up after a failure, whose cause may be a dead server.
const abortLimit = 10 * time.Second

// payload is the body of a request, which can be read any number of times.
type payload struct {
	open func() io.Reader
	size int64
	md5  string
}

func newPayload(size int64, open func() io.Reader) (payload, error) {
	hash := md5.New()
	_, err := io.Copy(hash, open())
	return payload{open, size, base64.StdEncoding.EncodeToString(hash.Sum(nil))}, err
}

// lent makes a payload of spans that adjoin, without copying them.
func lent(size int64, spans []span) (payload, error) {
	buffers := make(net.Buffers, len(spans))
	for i, s := range spans {
		buffers[i] = s.data
	}
	return newPayload(size, func() io.Reader {
		list := slices.Clone(buffers)
		return &list
	})
}

// source fills a span.
type source func(span) error

func (fill source) ReadAt(p []byte, at int64) (int, error) {
	if err := fill(span{at, p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// payload returns the bytes [from, to). If they do not fit in a buffer, they are
// read once for the checksum and again to be sent.
func (fill source) payload(from, to int64) (payload, error) {
	if to-from > bufferSize {
		return newPayload(to-from, func() io.Reader {
			// The struct hides WriteTo, which would go round the buffer.
			return struct{ io.Reader }{bufio.NewReaderSize(io.NewSectionReader(fill, from, to-from), int(bufferSize))}
		})
	}
	buffer := make([]byte, to-from)
	if err := fill(span{from, buffer}); err != nil {
		return payload{}, err
	}
	return newPayload(to-from, func() io.Reader { return bytes.NewReader(buffer) })
}

// put stores a whole object. The checksum is signed, so the body need not be.
func (o object) put(ctx context.Context, body payload, options minio.PutObjectOptions) (etag string, err error) {
	options.DisableContentSha256 = true
	err = o.retry(ctx, func() error {
		info, err := o.api.PutObject(ctx, o.bucket, o.key, body.open(), body.size, body.md5, "", options)
		etag = info.ETag
		return err
	})
	return etag, err
}

// upload is a multipart upload. Its methods count parts from 0, and S3 from 1.
type upload struct {
	object
	id string
}

func (o object) beginUpload(ctx context.Context, options minio.PutObjectOptions) (upload, error) {
	// If the answer were cut off, nobody would know of the upload to abort it.
	request, cancel := lingering(ctx)
	defer cancel()
	u := upload{object: o}
	err := o.retry(ctx, func() (err error) {
		if u.id, err = o.api.NewMultipartUpload(request, o.bucket, o.key, options); err == nil && u.id == "" {
			return io.ErrUnexpectedEOF
		}
		return err
	})
	return u, err
}

// lingering returns a context that ends a little later than ctx.
func lingering(ctx context.Context) (context.Context, context.CancelFunc) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	return later, func() { stop(); cancel() }
}

func (u upload) putPart(ctx context.Context, i int64, body payload) (etag string, err error) {
	err = u.retry(ctx, func() error {
		part, err := u.api.PutObjectPart(ctx, u.bucket, u.key, u.id, int(i+1), body.open(), body.size,
			minio.PutObjectPartOptions{Md5Base64: body.md5, DisableContentSha256: true})
		return keepETag(&etag, part.ETag, err)
	})
	return etag, err
}

// copyPart has the server fill part i with the bytes [from, to) of version v of src.
func (u upload) copyPart(ctx context.Context, i int64, src object, v version, from, to int64) (etag string, err error) {
	err = u.retry(ctx, func() error {
		part, err := u.api.CopyObjectPart(ctx, src.bucket, src.key, u.bucket, u.key, u.id, int(i+1), from, to-from, copyOnly(v))
		return keepETag(&etag, part.ETag, err)
	})
	return etag, err
}

func copyOnly(v version) map[string]string {
	return map[string]string{"x-amz-copy-source-if-match": `"` + v.etag + `"`}
}

func keepETag(to *string, etag string, err error) error {
	if *to = strings.Trim(etag, `"`); err == nil && *to == "" {
		return errNoETag
	}
	return err
}

// complete does not return the reply's ETag: Ceph 16 leaves it empty, and that
// of gofakes3 is not the object's.
func (u upload) complete(ctx context.Context, parts []minio.CompletePart) error {
	return u.retry(ctx, func() error {
		_, err := u.api.CompleteMultipartUpload(ctx, u.bucket, u.key, u.id, parts, minio.PutObjectOptions{})
		return err
	})
}

// parts returns what the server holds.
func (u upload) parts(ctx context.Context) (map[int64]minio.ObjectPart, error) {
	parts := map[int64]minio.ObjectPart{}
	for marker := 0; ; {
		var page minio.ListObjectPartsResult
		if err := u.retry(ctx, func() (err error) {
			page, err = u.api.ListObjectParts(ctx, u.bucket, u.key, u.id, marker, pageEntries)
			return err
		}); err != nil {
			return nil, err
		}
		for _, p := range page.ObjectParts {
			parts[int64(p.PartNumber-1)] = p
		}
		switch {
		case !page.IsTruncated || page.NextPartNumberMarker >= maxParts:
			return parts, nil
		case page.NextPartNumberMarker <= marker: // half a list would let a busy upload pass for an idle one
			return nil, fail(syscall.EIO, "the server's list of parts breaks off, and does not say where it goes on")
		}
		marker = page.NextPartNumberMarker
	}
}

// abort frees the parts, even if ctx is done.
func (u upload) abort(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortLimit)
	defer cancel()
	err := u.retry(ctx, func() error { return u.api.AbortMultipartUpload(ctx, u.bucket, u.key, u.id) })
	if hasCode(err, "NoSuchUpload") {
		return nil
	}
	return err
}
