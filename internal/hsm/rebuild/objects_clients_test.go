//go:build clients

package rebuild_test

import (
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
)

func TestRebuildFromCeph(t *testing.T) { rebuildFromS3(t, s3test.Ceph(t)) }
