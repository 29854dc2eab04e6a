package hierarchy_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/s3"
)

func throughS3(t *testing.T, server s3test.Server, size int) {
	bucket := server.Use(t)
	throughObjects(t, bucket, size, func() (n int) {
		for _, err := range storage.List(t.Context(), bucket) {
			require.NoError(t, err)
			n++
		}
		return n
	})
}

func TestLevelsOfTapeAndAFakeS3(t *testing.T) { throughS3(t, s3test.Fake(t), mib) }
