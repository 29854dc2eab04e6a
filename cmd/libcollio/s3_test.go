//go:build mpi && clients

package main

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
)

func TestCeph(t *testing.T) {
	const run, total = 1000, 6400 * 1000
	ceph := s3test.Ceph(t)
	onBoth(t, func(t *testing.T, h *host) {
		proxy, name := ceph.Proxy(t), "s3://"+ceph.Bucket(t)+"/field"
		proxy.Setenv(t)
		h.preloaded(t, h.compile(t, "s3.c"), name)

		data := ceph.Curl(t, name)
		require.Len(t, data, 4*total)
		for i := range total {
			want := i
			if rank := h.ranks - (total-i)/run; i%run == 0 && rank >= 0 {
				want = -rank
			}
			if got := int32(binary.NativeEndian.Uint32(data[4*i:])); int(got) != want {
				t.Fatalf("value %d of the object is %d, not %d", i, got, want)
			}
		}
		counts := proxy.Counts()
		t.Log(counts)
		require.Equal(t, 4+1, counts["UploadPart"], "four parts, and the last again")
		require.Equal(t, 1, counts["UploadPartCopy"], "the server copies the rest")
		require.Equal(t, 2, counts["CompleteMultipartUpload"])
	})
}
