//go:build cluster

package posix

import (
	"testing"

	"github.com/collio/collio/internal/testkit/clustertest"
	"github.com/collio/collio/storage/storagetest"
)

func TestConformanceOnClusters(t *testing.T) {
	clustertest.OnEach(t, nil, func(t *testing.T, c *clustertest.Cluster) {
		var limits []storagetest.Option
		if c.Kind == clustertest.CephFS {
			limits = append(limits, storagetest.MaxSize(1<<40)) // its default max_file_size
		}
		storagetest.Run(t, func(t *testing.T) string { return c.Dir(t).Clients[0] + "/" }, limits...)
	})
}
