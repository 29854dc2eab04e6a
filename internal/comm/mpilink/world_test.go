//go:build mpi

package mpilink

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestAsAGuestBuiltByTheCompilerWrapper(t *testing.T) {
	guest := mpitest.Build(t, "./testdata/guest", "mpi,mpicc", "CC="+mpitest.Built.Compiler())

	out, err := mpitest.Job{Ranks: 4}.Output(t, guest)
	require.NoError(t, err, out)
	for rank := range 4 {
		for line, times := range map[string]int{
			"world is [[0] [1] [2] [3]]":                         2,
			fmt.Sprintf("self is [[%d]]", rank):                  2,
			fmt.Sprintf("half is [[%d] [%d]]", 2+rank%2, rank%2): 2,
			"the communicator is null":                           1,
			"an intercommunicator cannot":                        1,
			"one of 4":                                           2,
		} {
			assert.Equal(t, times, strings.Count(out, fmt.Sprintf("%d: %s", rank, line)), "rank %d: %s\n%s", rank, line, out)
		}
	}
	assert.Contains(t, out, "1: received 4194304 bytes")

	out, err = mpitest.Job{Ranks: 1}.Output(t, guest, "without threads")
	require.NoError(t, err, out)
	assert.Contains(t, out, "without MPI_THREAD_MULTIPLE")
}

func TestAttachNeedsMPIToBeRunning(t *testing.T) {
	_, err := Attach()
	require.ErrorContains(t, err, "call MPI_Init first")
}

func TestSettings(t *testing.T) {
	read := func(grace, hosts string) (settings, error) {
		return readSettings(func(key string) string {
			return map[string]string{"COLLIO_ABORT_GRACE": grace, "COLLIO_TEST_HOSTS": hosts}[key]
		})
	}
	s, err := read(" 1m ", "0, 2,1")
	require.NoError(t, err)
	require.Equal(t, settings{grace: time.Minute, hosts: []int{0, 2, 1}}, s)
	for _, bad := range [][2]string{{"10", ""}, {"-1s", ""}, {"", "0,,1"}, {"", "-1"}} {
		_, err := read(bad[0], bad[1])
		require.ErrorContains(t, err, "(try ")
	}
}
