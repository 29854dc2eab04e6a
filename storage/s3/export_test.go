package s3

import (
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
)

// Tests spoil many requests, and need not wait to repeat them. minio-go also waits
// after its last attempt.
func init() { firstBackoff, minio.DefaultRetryUnit = 4*time.Millisecond, time.Millisecond }

// PageSize is the smallest part that the driver can work with.
const PageSize = pageSize

func set[T any](t testing.TB, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

// SetPartSize is for servers that do not enforce S3's smallest part.
func SetPartSize(t testing.TB, size int64) { set(t, &smallestUnit, size) }

func SetResidentPages(t testing.TB, n int) { set(t, &residentPages, n) }

func SetPageEntries(t testing.TB, n int) { set(t, &pageEntries, n) }

func SetLargestCopy(t testing.TB, size int64) { set(t, &maxCopy, size) }

func SetLease(t testing.TB, d time.Duration) { set(t, &lease, d) }

func SetBufferSize(t testing.TB, size int64) { set(t, &bufferSize, size) }
