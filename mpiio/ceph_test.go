//go:build mpi && clients

package mpiio_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
)

func TestLayersOnCephUnderMPI(t *testing.T) {
	const prefixVariable = "COLLIO_TEST_PREFIX"
	if !mpitest.Inside() {
		ceph := s3test.Ceph(t)
		env := append(ceph.Env(), prefixVariable+"=s3://"+ceph.Bucket(t)+"/")
		mpitest.Job{Ranks: 3, Hosts: "0,0,1", Timeout: 2 * hangDeadline, Env: env}.Rerun(t)
		return
	}
	c, prefix := newCluster(t, launched, t.TempDir()), os.Getenv(prefixVariable)
	c.processes = true
	arrays := subfiledHistory(1001, 3)
	arrays.prefix = prefix
	arrays.replay(c)
	memberHistory(1000, 3, prefix+"history.tar").replay(c)
	c.run(3, func(r *rank) {
		replacedMembersAreSeen(r, prefix+"a.tar")
		eachRankAddsAMember(r, prefix+"b.tar")
	})
	// New settings make the driver close its idle connections, which would count as leaks.
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	require.Error(t, storage.Remove(t.Context(), prefix))
}
