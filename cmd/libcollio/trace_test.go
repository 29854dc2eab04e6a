//go:build mpi && clients

package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/tools/report"
)

func TestTrace(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		program := h.compile(t, "../../../bench/peers/workloads.c", "-O2")
		traced := func(path string) run {
			job := mpitest.Job{Ranks: 2, Hosts: "0,1"}
			return h.launch(t, job, append(h.preload(t), "COLLIO_TRACE="+path), program, "tiny", "data", "1").usedCollio(t)
		}
		dir := traced("run.trace").dir
		require.NoError(t, report.Write(t.Context(), dir+"/run.trace", dir+"/run.html", report.Options{}))
		page, err := os.ReadFile(dir + "/run.html")
		require.NoError(t, err)
		require.Contains(t, string(page), "on 2 hosts; 1.95 MiB written and 1.95 MiB read")
		require.NotContains(t, string(page), "incomplete")

		require.Contains(t, traced("missing/run.trace").output, "the program goes on without a trace")
	})
}
