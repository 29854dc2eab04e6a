package s3

import (
	"context"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/minio/minio-go/v7"
)

// StaleAfter is how long an upload must have been idle before a new upload to
// the same key aborts it.
const StaleAfter = 24 * time.Hour

// AbortStale aborts the multipart uploads that have received nothing for idle,
// and whose names begin with name, such as "s3://bucket/runs/". A job that is
// killed leaves its upload behind, and the parts take space though no listing
// shows them. Uploads of other programs count too. It returns how many it aborted.
func AbortStale(ctx context.Context, name string, idle time.Duration) (int, error) {
	path, ok := strings.CutPrefix(name, prefix)
	if !ok || idle < 0 {
		return 0, fail(syscall.EINVAL, "need a name of the form s3://BUCKET[/PREFIX] and a time that is not negative, not %q and %v", name, idle)
	}
	o, err := locate(path)
	if err != nil {
		return 0, pathError("clean", path, err)
	}
	n, err := o.abortStale(ctx, time.Now().Add(-idle), false)
	return n, pathError("clean", path, err)
}

// abortStale takes the key of o as a prefix, unless exact is set.
func (o object) abortStale(ctx context.Context, before time.Time, exact bool) (aborted int, err error) {
	for key, id := "", ""; ; {
		var page minio.ListMultipartUploadsResult
		if err := o.retry(ctx, func() (err error) {
			page, err = o.api.ListMultipartUploads(ctx, o.bucket, o.key, key, id, "", pageEntries)
			return err
		}); err != nil && !hasCode(err, "NoSuchUpload") {
			return aborted, err
		}
		for _, found := range page.Uploads {
			for _, key := range possibleKeys(found.Key, page.EncodingType) {
				if !found.Initiated.Before(before) || !strings.HasPrefix(key, o.key) || exact && key != o.key {
					continue
				}
				done, err := upload{object{o.client, o.bucket, key}, found.UploadID}.abortIfIdle(ctx, before)
				if err != nil {
					return aborted, err
				} else if done {
					aborted++
				}
			}
		}
		if !page.IsTruncated || exact || page.NextKeyMarker == key && page.NextUploadIDMarker == id {
			return aborted, nil
		}
		key, id = page.NextKeyMarker, page.NextUploadIDMarker
	}
}

// possibleKeys returns what a key in a list of uploads may stand for. minio-go asks
// for encoded keys, and decodes them if the reply says that they are. Ceph 16 encodes
// them without saying so, and other servers do neither. Under the wrong key, the
// upload's ID is unknown.
func possibleKeys(listed, encoding string) []string {
	if decoded, err := url.PathUnescape(listed); err == nil && encoding == "" && decoded != listed {
		return []string{decoded, listed}
	}
	return []string{listed}
}

func (u upload) abortIfIdle(ctx context.Context, before time.Time) (bool, error) {
	parts, err := u.parts(ctx)
	if hasCode(err, "NoSuchUpload") {
		return false, nil
	} else if err != nil {
		return false, err
	}
	for _, p := range parts {
		if !p.LastModified.Before(before) {
			return false, nil
		}
	}
	return true, u.abort(ctx)
}
