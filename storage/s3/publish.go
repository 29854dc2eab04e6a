package s3

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"mime"
	"strings"
	"syscall"
	"time"
	"unicode"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"
)

const (
	// stampKey is user metadata with a random value for each version. It tells
	// whether a request took effect when its answer is lost.
	stampKey = "Collio-Write"
	// maxZeros bounds the holes of a version, which have to be uploaded as zeros.
	maxZeros = 64 << 30
)

// maxCopy bounds one copy by the server, so that a large one runs in parallel.
var maxCopy int64 = 256 << 20

// describe returns the headers of the next version: those of the base, and a stamp.
func (f *file) describe(stamp string) minio.PutObjectOptions {
	// Without the prefix, minio-go would send a key such as Expires as that header.
	const user = "X-Amz-Meta-"
	metadata := map[string]string{}
	for key, value := range f.base.metadata {
		if strings.ContainsFunc(value, unicode.IsControl) { // minio-go has decoded it
			value = mime.QEncoding.Encode("utf-8", value)
		}
		metadata[user+key] = value
	}
	metadata[user+stampKey] = stamp
	return minio.PutObjectOptions{ContentType: f.base.contentType, UserMetadata: metadata}
}

// begin returns the upload of the next version, which it starts if need be.
func (f *file) begin(ctx context.Context) (_ upload, err error) {
	f.beginning.Lock()
	defer f.beginning.Unlock()
	if f.upload.id == "" {
		// Tidying needs a permission that writing does not, so it may fail.
		_, _ = f.abortStale(ctx, time.Now().Add(-StaleAfter), true)
		f.stamp = rand.Text()
		f.upload, err = f.beginUpload(ctx, f.describe(f.stamp))
	}
	return f.upload, err
}

func (f *file) abandon(ctx context.Context) (err error) {
	if f.upload.id != "" {
		err = f.upload.abort(ctx)
	}
	f.upload = upload{}
	return err
}

// publishEarly makes uploaded parts reachable, in the only way that S3 has.
func (f *file) publishEarly(ctx context.Context, verb string) error {
	if f.role == replacer {
		return fail(syscall.ENOTSUP, "a draft cannot %s a part of %d MiB that it has written whole, as S3 hides uploaded parts: "+
			"publish it, then open it", verb, f.layout>>20)
	}
	return f.publish(ctx)
}

// publish makes the changes the object's version. If it fails, they are kept.
func (f *file) publish(ctx context.Context) error {
	for _, p := range f.parts {
		if p.patched() && f.role == replacer {
			return f.publishEarly(ctx, "change")
		}
	}
	// Changes to uploaded parts wait for a second version, made from the first.
	for again := true; again; again = f.changed {
		v, err := f.assemble(ctx)
		if errors.Is(err, syscall.ESTALE) && !f.base.exists() && !hasCode(err, "NoSuchUpload") {
			if f.exclusive {
				return fail(syscall.EEXIST, "another writer has created the object meanwhile")
			} else if !f.changed {
				v, err = f.head(ctx) // all that was asked for is that it exists
			}
		}
		if err != nil {
			return err
		}
		f.rebase(v)
		f.changed = false
		for i, p := range f.parts {
			if p.patched() {
				p.etag, p.contested, f.changed = "", false, true
			} else {
				p.dropAll(&f.spool)
				delete(f.parts, i)
			}
		}
		_ = f.abandon(ctx) // one that gave a ticket and got no part; at worst it goes stale
	}
	return nil
}

// assemble makes one version.
func (f *file) assemble(ctx context.Context) (version, error) {
	if err := f.checkZeros(); err != nil {
		return version{}, err
	}
	content := source(func(s span) error { return f.compose(ctx, s) })
	guarded := ctx
	if f.role == owner {
		guarded = replacing(ctx, f.base)
	}
	if f.size <= f.layout.start(1) {
		body, err := content.payload(0, f.size)
		if err != nil {
			return version{}, err
		}
		stamp := rand.Text()
		etag, err := f.put(guarded, body, f.describe(stamp))
		if errors.Is(err, errors.ErrUnsupported) && f.role == owner { // the server refuses conditions
			if err = f.checkUnchanged(ctx); err == nil {
				etag, err = f.put(ctx, body, f.describe(stamp))
			}
		}
		return f.settle(ctx, stamp, etag, err)
	}

	u, err := f.begin(ctx)
	if err != nil {
		return version{}, err
	}
	parts, err := f.sendRest(ctx, u)
	if err == nil {
		// Ceph 16 and others ignore a condition on the completion.
		err = f.checkUnchanged(ctx)
	}
	if err != nil {
		return version{}, err
	}
	err = u.complete(guarded, parts)
	if errors.Is(err, errors.ErrUnsupported) && f.role == owner {
		err = u.complete(ctx, parts)
	}
	v, err := f.settle(ctx, f.stamp, "", err)
	if err == nil {
		f.upload = upload{}
	}
	return v, err
}

func (f *file) checkZeros() error {
	zeros := f.size - f.kept
	for i, p := range f.parts {
		if p.etag != "" {
			zeros -= f.layout.size(i)
		} else {
			zeros -= p.filled
		}
	}
	if zeros > maxZeros {
		return fail(syscall.EFBIG, "S3 has no sparse objects, and this one would need %d GiB of zeros uploaded (the limit is %d GiB)",
			zeros>>30, maxZeros>>30)
	}
	return nil
}

// checkUnchanged fails if the base is no longer the object's version.
func (f *file) checkUnchanged(ctx context.Context) error {
	if f.role == replacer && f.kept == 0 {
		return nil
	}
	v, err := f.origin.head(ctx)
	if err == nil && v.etag != f.base.etag {
		return errReplaced
	}
	return err
}

// settle returns the version that a request has made. A request that failed may
// have been the repetition of one that succeeded, so the object is asked.
func (f *file) settle(ctx context.Context, stamp, etag string, err error) (version, error) {
	if err == nil && (etag != "" || f.role == replacer) { // which has no use for an ETag
		return version{etag: etag, size: f.size, contentType: f.base.contentType, metadata: f.base.metadata}, nil
	}
	v, headErr := f.head(ctx)
	switch {
	case headErr == nil && v.metadata[stampKey] == stamp:
		return v, nil
	case err == nil:
		return version{}, cmp.Or(headErr, errReplaced)
	case hasCode(err, "NoSuchKey") && f.base.exists():
		return version{}, errReplaced
	}
	return version{}, err
}

// sendRest gives the upload every part that it lacks, and returns the list of all.
func (f *file) sendRest(ctx context.Context, u upload) (list []minio.CompletePart, err error) {
	if err := f.resolveContests(ctx, u); err != nil {
		return nil, err
	}
	etags := make([]string, f.layout.index(f.size-1)+1)
	end := func(i int64) int64 { return min(f.layout.start(i+1), f.size) }
	unchanged := func(i int64) bool {
		p := f.parts[i]
		return i < int64(len(etags)) && end(i) <= f.kept && (p == nil || p.etag == "" && p.filled == 0)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for next := int64(0); next < int64(len(etags)); {
		i, from := next, f.layout.start(next)
		next++
		if p := f.parts[i]; p != nil && p.etag != "" {
			etags[i] = p.etag
			continue
		}
		// Numbers may be skipped, so unchanged parts that adjoin go as one.
		copied := unchanged(i)
		for copied && unchanged(next) && end(next)-from <= maxCopy {
			next++
		}
		to := end(next - 1)
		group.Go(func() (err error) {
			etags[i], err = f.send(ctx, u, i, from, to, copied)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, etag := range etags {
		if etag != "" {
			list = append(list, minio.CompletePart{PartNumber: i + 1, ETag: etag})
		}
	}
	return list, nil
}

func (f *file) send(ctx context.Context, u upload, i, from, to int64, copied bool) (string, error) {
	if copied {
		etag, err := u.copyPart(ctx, i, f.origin, f.base, from, to)
		if hasCode(err, "NoSuchKey") {
			return "", errReplaced
		} else if !errors.Is(err, errors.ErrUnsupported) {
			return etag, err
		}
	}
	body, err := source(func(s span) error { return f.compose(ctx, s) }).payload(from, to)
	if err != nil {
		return "", err
	}
	return u.putPart(ctx, i, body)
}

// resolveContests asks the server which of several uploads of a part it has kept.
func (f *file) resolveContests(ctx context.Context, u upload) (err error) {
	var held map[int64]minio.ObjectPart
	for i, p := range f.parts {
		if !p.contested || p.etag == "" {
			continue
		}
		if held == nil {
			if held, err = u.parts(ctx); err != nil {
				return err
			}
		}
		if last, ok := held[i]; ok {
			p.etag = strings.Trim(last.ETag, `"`)
		}
	}
	return nil
}
