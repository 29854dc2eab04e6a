//go:build mpi

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/tools/bench"
)

// TestBenchUnderMPI uses the launcher of the MPI that the build tags choose.
func TestBenchUnderMPI(t *testing.T) {
	collio, err := exec.LookPath("collio") // this binary, which testscript has put on PATH
	require.NoError(t, err)
	temporary := t.TempDir()
	job := mpitest.Job{Ranks: 3, Dir: t.TempDir(), Env: []string{"TMPDIR=" + temporary}}
	leftovers := func(below string) []string {
		found, _ := filepath.Glob(filepath.Join(temporary, "collio-bench-*", below)) // the pattern is well formed
		return found
	}

	t.Run("every pattern once", func(t *testing.T) {
		for _, hosts := range []string{"", "0,0,1"} {
			job := job
			job.Hosts = hosts
			out, err := job.Output(t, collio, "bench", "--pattern", "all,applications", "--size", "3000001", "--reps", "2", "--json", "--hint", "cb_nods=1")
			require.NoError(t, err, out)
			require.Equal(t, 1, strings.Count(out, "unused hint"), out)
			var names []string
			for line := range strings.Lines(out) {
				var r bench.Result
				if json.Unmarshal([]byte(line), &r) == nil {
					require.Equal(t, 3, r.Ranks)
					if r.Element == bench.DefaultElement { // the applications' shares are uneven
						require.Less(t, r.BuffersKiB, r.Bytes>>10, "a process holds two copies of a third")
					}
					names = append(names, r.Pattern)
				}
			}
			require.Equal(t, append(bench.PatternNames(), bench.ApplicationNames()...), names, out)
			require.Empty(t, leftovers(""))
		}
	})

	t.Run("an error once", func(t *testing.T) {
		require.NoError(t, os.WriteFile(filepath.Join(job.Dir, "thesis"), []byte("Chapter 1"), 0o666))
		for flag, want := range map[string]string{"--bogus": "unknown flag", "--pattern=x": "no pattern", "--file=thesis": "holds other data"} {
			out, err := job.Output(t, collio, "bench", flag)
			require.Error(t, err)
			require.Contains(t, out, want)
			require.Equal(t, 1, strings.Count(out, "collio: "), out)
		}
		require.FileExists(t, filepath.Join(job.Dir, "thesis"))
	})

	t.Run("an interrupted run leaves no file", func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var out bytes.Buffer
		cmd := job.Command(ctx, t, collio, "bench", "--size", "8M", "--reps", "10000")
		cmd.Stdout, cmd.Stderr = &out, &out
		require.NoError(t, cmd.Start())
		for len(leftovers("data")) == 0 && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		require.NoError(t, cmd.Process.Signal(syscall.SIGINT))
		for len(leftovers("")) > 0 && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		left, late := leftovers(""), ctx.Err()
		// Open MPI's launcher sometimes hangs while it aborts a job, so it gets only so long.
		defer time.AfterFunc(3*time.Second, cancel).Stop()
		_ = cmd.Wait() // launchers differ in how they exit on a signal
		require.NoError(t, late, out.String())
		require.Empty(t, left, out.String())
	})
}
