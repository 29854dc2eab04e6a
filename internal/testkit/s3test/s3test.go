// Package s3test gives tests an S3 server on loopback: gofakes3 for quick
// tests, and Ceph for those with the tag clients.
//
//	prefix := s3test.Fake(t).Use(t) // "s3://BUCKET/"
//
// Ceph takes some seconds to start, so a run of several packages can share one:
//
//	go run ./internal/testkit/s3test/withceph go test -tags clients ./...
package s3test

import (
	"context"
	"crypto/rand"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/stretchr/testify/require"
)

// Region is the region of every test server.
const Region = "us-east-1"

// Server says how to reach an S3 server.
type Server struct {
	// URL has the form http://127.0.0.1:PORT.
	URL                  string
	AccessKey, SecretKey string
}

// Env returns the KEY=VALUE pairs that lead the s3 driver to s, and away from
// any settings that the user has.
func (s Server) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL=" + s.URL, "AWS_ENDPOINT_URL_S3=" + s.URL, "AWS_REGION=" + Region,
		"AWS_ACCESS_KEY_ID=" + s.AccessKey, "AWS_SECRET_ACCESS_KEY=" + s.SecretKey, "AWS_SESSION_TOKEN=",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_PROFILE=", "AWS_CA_BUNDLE=", "AWS_MAX_ATTEMPTS=",
	}
}

// Setenv puts [Server.Env] in the environment until the test ends.
func (s Server) Setenv(t testing.TB) {
	for _, pair := range s.Env() {
		key, value, _ := strings.Cut(pair, "=")
		t.Setenv(key, value)
	}
}

// Use calls [Server.Setenv], makes a bucket, and returns "s3://BUCKET/".
func (s Server) Use(t testing.TB) string {
	t.Helper()
	s.Setenv(t)
	return "s3://" + s.Bucket(t) + "/"
}

// Client returns a client that shares no code with the driver but minio-go.
func (s Server) Client(t testing.TB) *minio.Core {
	t.Helper()
	client, err := s.client()
	require.NoError(t, err)
	return client
}

func (s Server) client() (*minio.Core, error) {
	return minio.NewCore(strings.TrimPrefix(s.URL, "http://"), &minio.Options{
		Creds:     credentials.NewStaticV4(s.AccessKey, s.SecretKey, ""),
		Region:    Region,
		Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	})
}

// MakeBucket makes a bucket that stays.
func (s Server) MakeBucket(ctx context.Context, name string) error {
	client, err := s.client()
	if err != nil {
		return err
	}
	return client.MakeBucket(ctx, name, minio.MakeBucketOptions{})
}

// Bucket makes a bucket and returns its name. The test's end empties it, since
// Ceph keeps its objects in memory and may be serving other tests.
func (s Server) Bucket(t testing.TB) string {
	t.Helper()
	client, name := s.Client(t), "test-"+strings.ToLower(rand.Text())
	require.NoError(t, s.MakeBucket(t.Context(), name))
	t.Cleanup(func() {
		ctx := context.Background()
		for object := range client.ListObjectsIter(ctx, name, minio.ListObjectsOptions{Recursive: true}) {
			require.NoError(t, object.Err)
			require.NoError(t, client.RemoveObject(ctx, name, object.Key, minio.RemoveObjectOptions{}))
		}
	})
	return name
}
