package s3

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"syscall"
	"time"
)

// A server may be silent this many times longer while it copies or assembles.
const patience = 10

// watchdog ends a request on which no byte has moved for a while. A deadline
// for the whole request would instead punish a large part on a slow line.
type watchdog struct {
	next  http.RoundTripper
	stall time.Duration
}

type conditionKey struct{}

type condition struct{ header, value string }

// replacing makes the requests of ctx succeed only while the object is v.
// minio-go would quote the ETag, which Ceph 16 then never matches on a PUT.
func replacing(ctx context.Context, v version) context.Context {
	if v.exists() {
		return context.WithValue(ctx, conditionKey{}, condition{"If-Match", v.etag})
	}
	return context.WithValue(ctx, conditionKey{}, condition{"If-None-Match", "*"})
}

func (w watchdog) RoundTrip(r *http.Request) (*http.Response, error) {
	limit := w.stall
	if r.Header.Get("X-Amz-Copy-Source") != "" || r.Method == http.MethodPost && r.URL.Query().Has("uploadId") {
		limit *= patience
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	alarm := time.AfterFunc(limit, func() {
		cancel(fmt.Errorf("%w: nothing moved for %v (COLLIO_TIMEOUT sets the limit)", syscall.ETIMEDOUT, limit))
	})
	finish := func() { alarm.Stop(); cancel(nil) }
	progress := func() {
		if ctx.Err() == nil {
			alarm.Reset(limit)
		}
	}

	r = r.Clone(ctx)
	if c, ok := ctx.Value(conditionKey{}).(condition); ok && r.Method != http.MethodGet {
		r.Header.Set(c.header, c.value)
	}
	if r.Body != nil {
		// net/http may go on reading after an early answer, when the memory is
		// the caller's again.
		body := &watched{body: r.Body, progress: progress, finish: func() {}}
		defer body.Close()
		r.Body = body
	}
	response, err := w.next.RoundTrip(r)
	if err != nil {
		finish()
		return nil, err
	}
	response.Body = &watched{body: response.Body, progress: progress, finish: finish}
	return response, nil
}

// watched is a body that reports progress, and is never read after Close.
type watched struct {
	mu               sync.Mutex
	body             io.ReadCloser
	progress, finish func()
}

func (w *watched) Read(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.body == nil {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := w.body.Read(p)
	w.progress()
	return n, err
}

func (w *watched) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.body == nil {
		return nil
	}
	defer w.finish()
	body := w.body
	w.body = nil
	return body.Close()
}
