//go:build clients

package hierarchy_test

import (
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
)

func TestLevelsOfTapeAndCeph(t *testing.T) { throughS3(t, s3test.Ceph(t), 30*mib) }
