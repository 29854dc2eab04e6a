//go:build mpi

package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/tools/report"
)

func TestSweepAndTraceUnderMPI(t *testing.T) {
	collio, err := exec.LookPath("collio") // this binary, which testscript has put on PATH
	require.NoError(t, err)
	job := mpitest.Job{Ranks: 4, Hosts: "0,0,1,1", Dir: t.TempDir(), Env: []string{"COLLIO_TRACE=run.trace"}}
	content := func(name string) string {
		b, err := os.ReadFile(job.Dir + "/" + name)
		require.NoError(t, err)
		return string(b)
	}

	out, err := job.Output(t, collio, "sweep", "--size", "256K", "--reps", "1", "--aggregators", "1..4")
	require.NoError(t, err, out)
	require.Equal(t, 1, strings.Count(out, "# block3d on 4 ranks: at best"), out)
	require.Equal(t, 3, strings.Count(content("sweep/sweep.csv"), "\nmeasured,"), "1 and 2 aggregators, and the defaults")
	require.NoError(t, report.Write(t.Context(), job.Dir+"/run.trace", job.Dir+"/run.html", report.Options{}))
	require.Contains(t, content("run.html"), "8 openings of a file, on 2 hosts")
	require.NotContains(t, content("run.html"), "incomplete")

	for flag, want := range map[string]string{"--out=run.html/out": "not a directory", "--file=modelled://data": "lives in one process"} {
		out, err := job.Output(t, collio, "sweep", "--size", "256K", flag)
		require.Error(t, err)
		require.Contains(t, out, want)
	}
}
