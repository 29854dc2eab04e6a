//go:build mpi && clients

package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/mpitest"
)

func TestPatternsOnCephUnderMPI(t *testing.T) {
	patternsOnCeph(t, func(t *testing.T, args ...string) {
		out, err := mpitest.Job{Ranks: 3, Hosts: "0,0,1"}.Output(t, "collio", args...)
		require.NoError(t, err, out)
	})
}
