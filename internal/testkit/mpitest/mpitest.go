// Package mpitest starts programs, and tests, under the launcher of the MPI
// that the build tags choose. Jobs stay on this machine, over shared memory or
// loopback; they may have more ranks than cores, may run as root, and have a
// deadline. A missing launcher fails the test.
//
// A test that runs its own body on real ranks looks like this:
//
//	func TestMain(m *testing.M) { transport.Main(m.Run) }
//
//	func TestRing(t *testing.T) {
//		if !mpitest.Inside() {
//			mpitest.Job{Ranks: 4}.Rerun(t)
//			return
//		}
//		require.NoError(t, transport.Run(t.Context(), 0, ring))
//	}
package mpitest

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const insideVariable = "COLLIO_MPITEST"

// Inside reports whether this process was started by a Job.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// Job says how to start a program on several ranks.
type Job struct {
	Ranks   int
	Hosts   string        // pretended hosts by rank, as "0,0,1,1"; empty for one host
	Env     []string      // more KEY=VALUE pairs for the ranks
	Dir     string        // working directory; empty for the test's
	Timeout time.Duration // 0 is two minutes
	MPI     MPI           // whose launcher; 0 is Built
	Bind    bool          // bind each rank to one core
	Through []string      // a command that starts each rank, given the program and its arguments
}

// Output runs a program and returns all that it printed, and how it exited. It
// fails the test if the job cannot start or misses its deadline.
func (j Job) Output(t testing.TB, program string, args ...string) (string, error) {
	t.Helper()
	timeout := cmp.Or(j.Timeout, 2*time.Minute)
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	out, err := j.Command(ctx, t, program, args...).CombinedOutput()
	if ctx.Err() != nil {
		t.Fatalf("%s on %d ranks has not ended after %v:\n%s", program, j.Ranks, timeout, out)
	}
	return string(out), err
}

// Command returns the launcher's command, which ends with ctx and ignores Timeout.
func (j Job) Command(ctx context.Context, t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	mpi := cmp.Or(j.MPI, Built)
	launcher, err := mpi.launcher()
	if err != nil {
		t.Fatal(err)
	}
	line := append(mpi.options(j.Bind), "-n", strconv.Itoa(j.Ranks))
	cmd := exec.CommandContext(ctx, launcher, slices.Concat(line, j.Through, []string{program}, args)...)
	cmd.Dir = j.Dir
	cmd.Env = append(os.Environ(), localEnvironment()...)
	cmd.Env = append(cmd.Env, insideVariable+"=1", "COLLIO_TEST_HOSTS="+j.Hosts)
	cmd.Env = append(cmd.Env, j.Env...)
	// On SIGTERM a launcher ends its ranks and removes its files.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 5 * time.Second
	return cmd
}

// RerunOutput is Output for the calling test or subtest, run again on each rank.
func (j Job) RerunOutput(t testing.TB) (string, error) {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	return j.Output(t, self, "-test.v", "-test.run="+strings.Join(levels, "/"), "-test.short="+strconv.FormatBool(testing.Short()))
}

// Rerun runs the calling test or subtest again on each rank, and fails it
// unless it passes on all of them. It returns their output.
func (j Job) Rerun(t testing.TB) string {
	t.Helper()
	out, err := j.RerunOutput(t)
	if err != nil {
		t.Fatalf("on %d ranks: %v\n%s", j.Ranks, err, out)
	}
	if passes := strings.Count(out, "--- PASS: "+t.Name()+" ("); passes != j.Ranks {
		t.Fatalf("passed on %d of %d ranks:\n%s", passes, j.Ranks, out)
	}
	return out
}
