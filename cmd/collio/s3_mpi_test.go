//go:build mpi && clients

package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/testkit/s3test"
)

func TestPatternsOnCephUnderMPI(t *testing.T) {
	patternsOnCeph(t, func(t *testing.T, args ...string) {
		out, err := mpitest.Job{Ranks: 3, Hosts: "0,0,1"}.Output(t, "collio", args...)
		require.NoError(t, err, out)
	})
}

// Each rank reaches Ceph through a proxy of its own, which shows who uploads.
func TestEveryHostUploadsToCeph(t *testing.T) {
	ceph := s3test.Ceph(t)
	name := ceph.Use(t) + "field"
	proxies := []*s3test.Proxy{ceph.Proxy(t), ceph.Proxy(t)}
	const script = `AWS_ENDPOINT_URL_S3=$0; [ "${OMPI_COMM_WORLD_RANK-$PMI_RANK}" = 0 ] || AWS_ENDPOINT_URL_S3=$1; shift; exec "$@"`
	out, err := mpitest.Job{Ranks: 2, Hosts: "0,1"}.Output(t, "sh", "-c", script, proxies[0].URL, proxies[1].URL,
		"collio", "bench", "--pattern", "irregular", "--size", "32MiB", "--reps", "1", "--file", name)
	require.NoError(t, err, out)
	first, second := proxies[0].Counts()["UploadPart"], proxies[1].Counts()["UploadPart"]
	require.Positive(t, min(first, second))
	require.Equal(t, 4, first+second)
}
