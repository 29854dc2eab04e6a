//go:build clients

package acceptance

import (
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
)

func BenchmarkPredictionErrorOnCeph(b *testing.B) { predictionError(b, s3test.Ceph(b).Use(b)) }
