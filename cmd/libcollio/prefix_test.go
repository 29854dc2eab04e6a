//go:build mpi

package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/base/localfs"
)

func TestPrefixes(t *testing.T) {
	for given, want := range map[string]string{"ufs:x": "x", "Lustre:/a:b": "/a:b", "x": "x", "daos": "daos", "c:x": "c:x", "s3://b/k": "s3://b/k"} {
		got, err := fileName(given)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, prefix := range []string{"daos:", "ime:", "pvfs2:", "quobyte:", "DAOS:"} {
		for _, path := range []string{"x", t.TempDir() + "/x", "//pool/container/x"} {
			_, err := fileName(prefix + path)
			require.ErrorIs(t, err, fault.BadFile)
			require.ErrorContains(t, err, "reaches "+prefix)
		}
	}
	require.True(t, isMountOf(localfs.Mount{Kind: "fuse.daos", Source: "dfuse"}, libraryPrefixes["daos"]))
	require.True(t, isMountOf(localfs.Mount{Kind: "pvfs2", Source: "tcp://server:3334/orangefs"}, libraryPrefixes["pvfs2"]))
	require.False(t, isMountOf(localfs.Mount{Kind: "nfs4", Source: "ime-gw:/x"}, libraryPrefixes["ime"]))
}
