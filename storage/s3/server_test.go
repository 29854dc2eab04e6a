package s3_test

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
)

// awkwardKeys hold what URLs, XML or the header of a copy give a meaning to.
func awkwardKeys(r *rig) {
	s3.SetPageEntries(r.t, 2)
	const dir = "d +%2F?&é/"
	want := []string{"%41", "a b ", "a+b", "q?versionId=1", "#<&>\"'", "line\nbreak", "größe\\", "semi;colon=*"}
	for _, name := range want {
		f := r.open(dir+name, creating)
		r.write(f, 0, []byte(name))
		r.NoError(f.Close(r.ctx))
		r.NoError(storage.Copy(r.ctx, r.prefix+dir+name, r.prefix+"copy", storage.Options{}), "%q", name)
		r.holds("copy", []byte(name))

		_, err := r.open(dir+name, creating).Ticket(r.ctx) // begins an upload
		r.NoError(err)
	}
	names, err := r.names(dir)
	r.NoError(err)
	r.ElementsMatch(want, names)

	time.Sleep(5 * time.Millisecond) // servers keep milliseconds
	n, err := s3.AbortStale(r.ctx, r.prefix+dir, 0)
	r.NoError(err)
	r.Equal(len(want), n)
	r.Empty(r.uploads())
}

// oddMetadata has user metadata with the names of real headers, and a value that
// is a line break once it is decoded.
func oddMetadata(r *rig) {
	_, err := r.direct.PutObject(r.ctx, r.bucket, "a", strings.NewReader("old"), 3, "", "", minio.PutObjectOptions{
		DisableContentSha256: true, ContentType: "text/plain", UserMetadata: map[string]string{
			"X-Amz-Meta-Expires": "never", "X-Amz-Meta-Content-Type": "field", "Note": "=?utf-8?q?a=0Ab?=",
		},
	})
	r.NoError(err)
	f := r.open("a", creating)
	r.write(f, 0, []byte("new"))
	r.NoError(f.Close(r.ctx))
	info, err := r.direct.StatObject(r.ctx, r.bucket, "a", minio.StatObjectOptions{})
	r.NoError(err)
	r.Equal("text/plain", info.ContentType)
	r.Subset(map[string]string(info.UserMetadata), map[string]string{"Expires": "never", "Content-Type": "field", "Note": "a\nb"})
}

// earlyVersion is what others see when a handle reads a part that it has uploaded.
func earlyVersion(r *rig) {
	r.put("a", []byte("old"))
	data, f := noise(1, 2*r.part+5), r.open("a", creating)
	r.write(f, 0, data)
	r.same(data[:9], r.read(f, 0, 9))
	r.holds("a", []byte("old"))
	r.same(data[r.part:][:9], r.read(f, r.part, 9))
	r.holds("a", data)

	r.write(f, r.part, noise(2, r.part))
	r.put("a", []byte("rival"))
	_, err := f.ReadList(r.ctx, at(r.part, make([]byte, 9)))
	r.ErrorIs(err, syscall.ESTALE)
	r.NoError(f.Discard(r.ctx))
	r.holds("a", []byte("rival"))
	r.Empty(r.uploads())
}

func TestExpiresThatIsNoDate(t *testing.T) {
	r := fake(t)
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	r.put("a", []byte("data"))
	r.Inject(func(_ string, w http.ResponseWriter, request *http.Request, server http.Handler) {
		w.Header().Set("Expires", "0")
		server.ServeHTTP(w, request)
	})
	r.Equal("data", string(r.read(r.open("a", reading), 0, 9)))
}

func TestStatus200WithSomethingElse(t *testing.T) {
	r := fake(t)
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	r.put("a", []byte("data"))
	r.Inject(always(refuse(200, "InvalidObjectState"), "CopyObject"))
	r.ErrorContains(storage.Copy(r.ctx, r.prefix+"a", r.prefix+"b", storage.Options{}), "restore it first")

	for want, answer := range map[string]handler{
		"InternalError":      refuse(200, "InternalError"),
		"is it an S3 server": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { fmt.Fprint(w, "<html>Sign in</html>") },
	} {
		r.Inject(always(answer, "ListObjectsV2"))
		_, err := r.names("")
		r.ErrorContains(err, want, "it would pass for an empty listing")
	}
}

func TestEmptyPageDoesNotEndAListing(t *testing.T) {
	r := fake(t)
	r.put("d/a", []byte("x"))
	r.Inject(always(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		query := request.URL.Query()
		if !query.Has("continuation-token") {
			fmt.Fprint(w, "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken></ListBucketResult>")
			return
		}
		query.Del("continuation-token")
		request.URL.RawQuery = query.Encode()
		server.ServeHTTP(w, request)
	}, "ListObjectsV2"))
	names, err := r.names("d")
	r.NoError(err)
	r.Equal([]string{"a"}, names)
	r.ErrorIs(storage.RemoveDir(r.ctx, r.prefix+"d"), syscall.ENOTEMPTY)
}

func TestHalfAListOfPartsAbortsNothing(t *testing.T) {
	r := fake(t)
	_, err := r.open("a", creating).Ticket(r.ctx) // begins an upload
	r.NoError(err)
	r.Inject(always(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		fmt.Fprint(w, "<ListPartsResult><IsTruncated>true</IsTruncated></ListPartsResult>")
	}, "ListParts"))
	time.Sleep(5 * time.Millisecond) // servers keep milliseconds
	_, err = s3.AbortStale(r.ctx, r.prefix, 0)
	r.ErrorContains(err, "breaks off")
	r.Len(r.uploads(), 1)
}

func TestRepeatedRemovalSparesANewerObject(t *testing.T) {
	r := fake(t)
	unlock, err := storage.LockName(r.ctx, r.prefix+"a")
	r.NoError(err)
	r.put("a", []byte("old"))
	for key, remove := range map[string]func() error{
		".a.lock": unlock,
		"a":       func() error { return storage.Remove(r.ctx, r.prefix+"a") },
	} {
		r.Inject(once(func(_ http.ResponseWriter, request *http.Request, server http.Handler) {
			server.ServeHTTP(httptest.NewRecorder(), request)
			_, _ = r.direct.PutObject(r.ctx, r.bucket, key, strings.NewReader("next"), 4, "", "", // holds checks it
				minio.PutObjectOptions{DisableContentSha256: true})
			panic(http.ErrAbortHandler)
		}, "DeleteObject"))
		r.NoError(remove())
		r.holds(key, []byte("next"))
	}

	r.Inject(once(refuse(503, "SlowDown"), "DeleteObject"))
	r.NoError(storage.Remove(r.ctx, r.prefix+"a"))
	_, err = storage.Stat(r.ctx, r.prefix+"a")
	r.ErrorIs(err, fs.ErrNotExist)
}

func TestLostAnswersAboutABucket(t *testing.T) {
	r := fake(t)
	r.Inject(once(loseAnswer, "PutBucket", "DeleteBucket"))
	r.NoError(storage.Mkdir(r.ctx, "s3://another"))
	r.ErrorIs(storage.Mkdir(r.ctx, "s3://another"), fs.ErrExist)
	r.NoError(storage.RemoveDir(r.ctx, "s3://another"))
	r.ErrorIs(storage.RemoveDir(r.ctx, "s3://another"), fs.ErrNotExist)
}

// The variables lead every provider that AWS's libraries have to a server on loopback.
func TestNobodyIsAskedForCredentials(t *testing.T) {
	var asked atomic.Int64
	provider := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { asked.Add(1) }))
	defer provider.Close()
	r, dir := fake(t), t.TempDir()
	config, ran := filepath.Join(dir, "config"), filepath.Join(dir, "ran")
	r.NoError(os.WriteFile(config, []byte("[default]\ncredential_process = touch "+ran+"\n"), 0o600))
	t.Setenv("AWS_CONFIG_FILE", config)
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	for _, variable := range []string{"AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_ENDPOINT_URL_STS"} {
		t.Setenv(variable, provider.URL)
	}
	list := func() error {
		_, err := r.names("")
		return err
	}

	r.Inject(always(refuse(400, "ExpiredToken"), "ListObjectsV2"))
	r.ErrorContains(list(), "expired")
	r.Inject(always(func(w http.ResponseWriter, request *http.Request, _ http.Handler) {
		http.Redirect(w, request, provider.URL, http.StatusTemporaryRedirect)
	}, "ListObjectsV2"))
	r.ErrorContains(list(), "the bucket is elsewhere")
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	r.ErrorContains(list(), "no S3 credentials")

	r.Zero(asked.Load())
	r.NoFileExists(ran)
}
