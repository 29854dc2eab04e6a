//go:build clients

package subfile_test

import (
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
)

func TestConformsOnCeph(t *testing.T) {
	prefix := s3test.Ceph(t).Use(t)
	conform(t, coarse, func(*testing.T) string { return prefix + unique() })
	race(t, prefix)
}
