//go:build mpi && !mpich && netns

package main

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/tools/bench"
)

// Three hosts with three ranks each, which share nothing but TCP. The bench
// checks every value.
func TestBenchBetweenHosts(t *testing.T) {
	collio, err := exec.LookPath("collio") // this binary, which testscript has put on PATH
	require.NoError(t, err)
	for name, c := range map[string]struct{ mapping, hint string }{
		"ranks in blocks":     {"slot", "cb_buffer_size=256KiB"},
		"ranks dealt in turn": {"node", "romio_cb_read=enable"},
		// This one fails unless the hosts really have these names.
		"two hosts aggregate": {"slot", "cb_config_list=host3:2,host2:1"},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			cmd := exec.CommandContext(ctx, "../../bench/cluster/on-hosts", "3", "3", "--map-by", c.mapping,
				collio, "bench", "--size", "9000001", "--reps", "1", "--json", "--hint", c.hint)
			cmd.Env = append(os.Environ(), "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1")
			cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
			out, err := cmd.CombinedOutput()
			require.NoError(t, err, "%s", out)
			require.Equal(t, len(bench.PatternNames()), strings.Count(string(out), `"ranks":9`), "%s", out)
		})
	}
}
