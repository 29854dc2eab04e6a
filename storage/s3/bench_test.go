//go:build clients

package s3_test

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
)

// BenchmarkAgainstMinio moves one object with the driver and with minio-go's own
// calls, in turn, and reports the driver's time as a multiple of the other.
func BenchmarkAgainstMinio(b *testing.B) {
	ceph, ctx, check := s3test.Ceph(b), b.Context(), require.New(b)
	prefix, client := ceph.Use(b), ceph.Client(b).Client
	bucket := strings.Trim(strings.TrimPrefix(prefix, "s3:"), "/")
	data, back := noise(1, 128<<20), noise(2, 128<<20)
	driver := func(do func(storage.File) (storage.IOR, error)) {
		f, err := storage.Open(ctx, prefix+"driver", creating)
		check.NoError(err)
		moved, err := do(f)
		check.NoError(err)
		check.EqualValues(len(data), moved.Moved)
		check.NoError(f.Close(ctx))
	}
	steps := []func(){
		func() { driver(func(f storage.File) (storage.IOR, error) { return f.WriteList(ctx, at(0, data)) }) },
		func() {
			_, err := client.PutObject(ctx, bucket, "minio", bytes.NewReader(data), int64(len(data)),
				minio.PutObjectOptions{SendContentMd5: true, DisableContentSha256: true})
			check.NoError(err)
		},
		func() { driver(func(f storage.File) (storage.IOR, error) { return f.ReadList(ctx, at(0, back)) }) },
		func() {
			object, err := client.GetObject(ctx, bucket, "minio", minio.GetObjectOptions{})
			check.NoError(err)
			defer object.Close()
			_, err = io.ReadFull(object, back)
			check.NoError(err)
		},
	}
	var seconds [4]float64
	for b.Loop() {
		for i, step := range steps {
			start := time.Now()
			step()
			seconds[i] += time.Since(start).Seconds()
		}
	}
	b.ReportMetric(seconds[0]/float64(b.N), "write-s")
	b.ReportMetric(seconds[0]/seconds[1], "write/minio")
	b.ReportMetric(seconds[2]/float64(b.N), "read-s")
	b.ReportMetric(seconds[2]/seconds[3], "read/minio")
}
