package s3_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
)

type handler = func(w http.ResponseWriter, r *http.Request, server http.Handler)

// once spoils the first request of each of the operations.
func once(spoil handler, operations ...string) s3test.Fault {
	var pending sync.Map
	for _, operation := range operations {
		pending.Store(operation, true)
	}
	return func(operation string, w http.ResponseWriter, r *http.Request, server http.Handler) {
		if _, first := pending.LoadAndDelete(operation); first {
			spoil(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}
}

func always(spoil handler, only string) s3test.Fault {
	return func(operation string, w http.ResponseWriter, r *http.Request, server http.Handler) {
		if operation == only {
			spoil(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}
}

func refuse(status int, code string) handler {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code><Message>line\nbreak</Message></Error>", code)
	}
}

// edit lets the server act, and sends what change makes of its answer.
func edit(change func(w http.ResponseWriter, r *http.Request, body []byte)) handler {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		answer := httptest.NewRecorder()
		server.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		change(w, r, answer.Body.Bytes())
	}
}

func half(w http.ResponseWriter, body []byte) {
	_, _ = w.Write(body[:len(body)/2]) // the client may have gone
	w.(http.Flusher).Flush()
}

var breakOff = edit(func(w http.ResponseWriter, _ *http.Request, body []byte) {
	half(w, body)
	panic(http.ErrAbortHandler)
})

func loseAnswer(_ http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body) // so that the server notices when the client leaves
	<-r.Context().Done()
}

func TestPassingFaultsAreRetried(t *testing.T) {
	for name, fault := range map[string]s3test.Fault{
		"busy":         once(refuse(503, "SlowDown"), "HeadObject", "CreateMultipartUpload", "UploadPart", "GetObject", "ListObjectsV2"),
		"broken off":   once(breakOff, "GetObject", "ListObjectsV2"),
		"lost answer":  once(loseAnswer, "UploadPart"),
		"error in 200": once(refuse(200, "InternalError"), "CompleteMultipartUpload", "CopyObject"),
		"corrupted": once(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			body, _ := io.ReadAll(r.Body) // if it is short, it is wrong as well
			body[7]++
			r.Body = io.NopCloser(bytes.NewReader(body))
			server.ServeHTTP(w, r)
		}, "UploadPart"),
	} {
		t.Run(name, func(t *testing.T) {
			r := fake(t)
			r.Inject(fault)
			data, f := noise(1, 3*r.part), r.open("a", creating)
			r.write(f, 0, data)
			r.NoError(f.Close(r.ctx))
			r.same(data, r.read(r.open("a", reading), 0, len(data)))
			r.NoError(storage.Copy(r.ctx, r.prefix+"a", r.prefix+"b", storage.Options{}))
			r.holds("b", data)
			names, err := r.names("")
			r.NoError(err)
			r.Equal([]string{"a", "b"}, names)
		})
	}
}

// lostAnswer must not take its own version for a rival's.
func lostAnswer(r *rig) {
	r.Inject(once(loseAnswer, "PutObject", "CompleteMultipartUpload"))
	f := r.open("a", creating)
	for _, size := range []int{10, 2 * r.part} {
		r.write(f, 0, noise(1, size))
		r.NoError(f.Sync(r.ctx))
		r.holds("a", noise(1, size))
		r.same(noise(1, size), r.read(f, 0, size))
	}
}

func TestStalledServer(t *testing.T) {
	for name, fault := range map[string]handler{
		"silent": hang,
		"midway": edit(func(w http.ResponseWriter, r *http.Request, body []byte) {
			half(w, body)
			<-r.Context().Done()
		}),
	} {
		t.Run(name, func(t *testing.T) {
			r := fake(t)
			r.put("a", noise(1, r.part))
			t.Setenv("COLLIO_TIMEOUT", "150ms")
			t.Setenv("AWS_MAX_ATTEMPTS", "2")
			var f storage.File
			for err := error(syscall.ETIMEDOUT); err != nil; { // a busy machine may stall by itself
				r.ErrorIs(err, syscall.ETIMEDOUT)
				f, err = storage.Open(r.ctx, r.prefix+"a", reading)
			}
			r.Inject(always(fault, "GetObject"))
			_, err := f.ReadList(r.ctx, at(0, make([]byte, r.part)))
			r.ErrorIs(err, syscall.ETIMEDOUT)
			r.ErrorContains(err, "attempts: 2")
			r.NoError(f.Close(r.ctx))
		})
	}
}

func TestFailedWriteIsNeverPublished(t *testing.T) {
	for _, c := range []struct {
		status, tries int
		code          string
		want          error
	}{
		{403, 1, "AccessDenied", fs.ErrPermission},
		{403, 1, "QuotaExceeded", syscall.EDQUOT},
		{507, 1, "InsufficientCapacity", syscall.ENOSPC},
		{500, 2, "InternalError", syscall.EIO},
	} {
		t.Run(c.code, func(t *testing.T) {
			r := fake(t)
			t.Setenv("AWS_MAX_ATTEMPTS", "2")
			r.put("a", []byte("old"))
			f := r.open("a", creating)
			r.Inject(always(refuse(c.status, c.code), "UploadPart"))
			_, err := f.WriteList(r.ctx, at(0, noise(1, 2*r.part)))
			r.ErrorIs(err, c.want)
			r.NotContains(err.Error(), "\n")
			r.Equal(c.tries, r.Counts()["UploadPart"])
			r.Inject(nil)
			r.ErrorIs(f.Sync(r.ctx), c.want)
			r.ErrorIs(f.Close(r.ctx), c.want)
			r.holds("a", []byte("old"))
			r.Empty(r.uploads())
		})
	}
}

func TestFailedSyncCanBeRepeated(t *testing.T) {
	r := fake(t)
	data, f := noise(1, 2*r.part+9), r.open("a", creating)
	r.write(f, 0, data)
	r.Inject(once(refuse(403, "AccessDenied"), "UploadPart", "CompleteMultipartUpload"))
	r.ErrorIs(f.Sync(r.ctx), fs.ErrPermission)
	r.ErrorIs(f.Sync(r.ctx), fs.ErrPermission)
	r.NoError(f.Close(r.ctx))
	r.holds("a", data)
}

func TestCancellationAborts(t *testing.T) {
	for _, operation := range []string{"CreateMultipartUpload", "UploadPart", "CompleteMultipartUpload"} {
		t.Run(operation, func(t *testing.T) {
			r := fake(t)
			r.put("a", []byte("old"))
			ctx, cancel := context.WithCancel(r.ctx)
			defer cancel()
			r.Inject(always(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
				if cancel(); operation == "CreateMultipartUpload" {
					server.ServeHTTP(w, request)
				} else {
					hang(w, request, server)
				}
			}, operation))
			f := r.open("a", creating)
			_, _ = f.WriteList(ctx, at(0, noise(1, 2*r.part))) // Close reports it too
			r.ErrorIs(f.Close(ctx), context.Canceled)
			r.holds("a", []byte("old"))
			r.Empty(r.uploads())
		})
	}
}

func TestNewUploadAbortsStaleOnesOfItsKey(t *testing.T) {
	r := fake(t)
	r.write(r.open("a", creating), r.part, noise(1, r.part))
	r.write(r.open("ab", creating), r.part, noise(1, r.part))
	age := func(elements string) s3test.Fault {
		year := regexp.MustCompile("(<(?:" + elements + ")>)[0-9]{4}")
		return func(_ string, w http.ResponseWriter, request *http.Request, server http.Handler) {
			edit(func(w http.ResponseWriter, _ *http.Request, body []byte) {
				_, _ = w.Write(year.ReplaceAll(body, []byte("${1}2001"))) // the client reports a failure
			})(w, request, server)
		}
	}
	for _, c := range []struct {
		old  string
		left []string
	}{{"Initiated", []string{"a", "ab"}}, {"Initiated|LastModified", []string{"ab"}}} {
		r.Inject(age(c.old))
		f := r.open("a", creating)
		r.write(f, r.part, noise(2, r.part))
		r.NoError(f.Close(r.ctx))
		r.ElementsMatch(c.left, r.uploads())
	}
}

func TestServerThatIgnoresRanges(t *testing.T) {
	r := fake(t)
	r.put("a", []byte("0123456789"))
	r.Inject(always(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		request.Header.Del("Range")
		server.ServeHTTP(w, request)
	}, "GetObject"))
	_, err := r.open("a", reading).ReadList(r.ctx, at(4, make([]byte, 2)))
	r.ErrorIs(err, syscall.EIO)
}

func TestCancelledListingIsNotWhole(t *testing.T) {
	r := fake(t)
	s3.SetPageEntries(t, 1)
	r.put("a", []byte("x"))
	r.put("b", []byte("x"))
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	var last error
	for _, last = range storage.List(ctx, r.prefix) {
		cancel()
	}
	r.ErrorIs(last, context.Canceled)
}

func TestNoPlaceForTheSpool(t *testing.T) {
	r := fake(t)
	s3.SetResidentPages(t, 1)
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	f := r.open("a", creating)
	_, err := f.WriteList(r.ctx, at(0, noise(1, r.part)))
	r.ErrorContains(err, "TMPDIR")
	r.ErrorIs(f.Close(r.ctx), syscall.EIO)
}
