package s3test

import (
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Proxy stands before a server, to count requests and to spoil them.
type Proxy struct {
	Server
	mu     sync.Mutex
	counts map[string]int
	fault  Fault
}

// Fault handles a request in the server's place, and may pass it on. The
// operation has its name in the S3 API, such as "UploadPart".
type Fault func(operation string, w http.ResponseWriter, r *http.Request, server http.Handler)

// Proxy starts a proxy for s that lasts until the test ends.
func (s Server) Proxy(t testing.TB) *Proxy {
	target, err := url.Parse(s.URL)
	require.NoError(t, err)
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32}
	forward := &httputil.ReverseProxy{
		Transport: transport,
		ErrorLog:  log.New(io.Discard, "", 0),
		// The Host header is signed, so it stays.
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = target.Scheme, target.Host },
	}
	p := &Proxy{Server: s, counts: map[string]int{}}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := operation(r)
		p.mu.Lock()
		p.counts[name]++
		fault := p.fault
		p.mu.Unlock()
		if fault == nil {
			forward.ServeHTTP(w, r)
		} else {
			fault(name, w, r, forward)
		}
	}))
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
		transport.CloseIdleConnections()
	})
	p.URL = front.URL
	return p
}

// Inject gives later requests to f, or to the server again if f is nil.
func (p *Proxy) Inject(f Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = f
}

// Counts returns the requests since the last call, by operation.
func (p *Proxy) Counts() map[string]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	counts := maps.Clone(p.counts)
	clear(p.counts)
	return counts
}

func operation(r *http.Request) string {
	query, copies := r.URL.Query(), r.Header.Get("X-Amz-Copy-Source") != ""
	switch {
	case query.Has("partNumber") && copies:
		return "UploadPartCopy"
	case query.Has("uploadId"):
		return map[string]string{
			"PUT": "UploadPart", "GET": "ListParts", "POST": "CompleteMultipartUpload", "DELETE": "AbortMultipartUpload",
		}[r.Method]
	case query.Has("uploads"):
		return map[string]string{"GET": "ListMultipartUploads", "POST": "CreateMultipartUpload"}[r.Method]
	case query.Has("list-type"):
		return "ListObjectsV2"
	case copies:
		return "CopyObject"
	}
	verb := map[string]string{"HEAD": "Head", "GET": "Get", "PUT": "Put", "DELETE": "Delete"}[r.Method]
	if _, key, _ := strings.Cut(r.URL.Path[1:], "/"); key == "" {
		return verb + "Bucket"
	}
	return verb + "Object"
}
