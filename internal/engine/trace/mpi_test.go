//go:build mpi

package trace_test

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/transport"
)

func runProgram(t *testing.T) {
	require.NoError(t, transport.Run(t.Context(), 0, func(ctx context.Context, c transport.Comm) error {
		return program("data")(ctx, fabric.Handle(c).Group())
	}))
}

func TestMPIRanksOnSeveralHosts(t *testing.T) {
	if mpitest.Inside() {
		runProgram(t)
		return
	}
	for _, hosts := range []string{"", "0,1,1,2"} {
		dir := t.TempDir()
		mpitest.Job{Ranks: 4, Hosts: hosts, Dir: dir, Env: []string{trace.Variable + "=trace"}}.Rerun(t)
		checkProgram(t, dir+"/trace")
	}
}

func TestMPIRankZeroWithoutTheVariable(t *testing.T) {
	if mpitest.Inside() {
		trace.AskForEveryRecord(t)
		if os.Getenv("OMPI_COMM_WORLD_RANK")+os.Getenv("PMI_RANK") != "0" {
			t.Setenv(trace.Variable, "trace")
		}
		runProgram(t)
		return
	}
	dir := t.TempDir()
	out := mpitest.Job{Ranks: 4, Dir: dir}.Rerun(t)
	require.Equal(t, 1, strings.Count(out, "but not on rank 0"), out)
	require.NoFileExists(t, dir+"/trace")
}
