//go:build clients

package superfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

func TestConformanceOnCeph(t *testing.T) {
	prefix := s3test.Ceph(t).Use(t)
	storagetest.Run(t, func(*testing.T) string {
		schemes++
		scheme := fmt.Sprint("members", schemes)
		storage.Register(scheme, Driver(prefix+scheme+".tar", Container))
		return scheme + "://"
	}, storagetest.MaxSize(4<<20))
}

// Ceph ignores conditions on an object of several parts, so only the lock keeps order.
func TestAppendsToALargeObjectTakeTurns(t *testing.T) {
	name, want := s3test.Ceph(t).Use(t)+"a.tar", map[string]string{"large": strings.Repeat("l", 17<<20)}
	require.NoError(t, Append(t.Context(), name, storage.Options{}, sourcesOf(want)))
	membersTogether(t, name, want)
}
