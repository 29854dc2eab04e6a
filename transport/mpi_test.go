//go:build mpi

package transport_test

import (
	"context"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/transport"
)

func TestOperationsOnMPI(t *testing.T) {
	if !mpitest.Inside() {
		mpitest.Job{Ranks: 3}.Rerun(t)
		return
	}
	checkOperations(t, 3)
	require.NoError(t, transport.Run(t.Context(), 0, func(ctx context.Context, _ transport.Comm) error {
		require.ErrorContains(t, transport.Run(ctx, 1, func(context.Context, transport.Comm) error { return nil }), "already a rank")
		return nil
	}))
}

func TestLaunching(t *testing.T) {
	withMPI := mpitest.Build(t, "./testdata/count", mpitest.Built.Tags())
	plain := mpitest.Build(t, "./testdata/count", "")

	out, err := exec.Command(withMPI, "none", "none").CombinedOutput()
	require.NoError(t, err, "without a launcher: %s", out)
	require.Equal(t, "5 ranks\n5 ranks\n", string(out))

	two := mpitest.Job{Ranks: 2}
	separate := mpitest.Job{Ranks: 2, Env: []string{"COLLIO_TRANSPORT=goroutines"}}
	for _, c := range []struct {
		name    string
		job     mpitest.Job
		program string
		args    []string
		ok      bool
		want    string
	}{
		{"one run needs no Main", two, withMPI, []string{"none"}, true, "2 ranks\n"},
		{"one rank", mpitest.Job{Ranks: 1}, withMPI, []string{"none"}, true, "1 ranks\n"},
		{"a failure", two, withMPI, []string{"1"}, false, "rank 1: told to fail"},
		{"two runs need Main", two, withMPI, []string{"none", "none"}, false, "wrap the main function in transport.Main"},
		{"built without MPI", two, plain, []string{"none"}, false, "built without MPI, so each process would run the whole job: build it with -tags mpi"},
		{"built without MPI, on one rank", mpitest.Job{Ranks: 1}, plain, []string{"none"}, true, "5 ranks\n"},
		{"the wrong launcher", mpitest.Job{Ranks: 2, MPI: mpitest.Built.Other()}, withMPI, []string{"none"}, false, "sees only this one"},
		{"separate jobs", separate, withMPI, []string{"none"}, true, "5 ranks\n5 ranks\n"},
		{"a bad grace period", mpitest.Job{Ranks: 2, Env: []string{"COLLIO_ABORT_GRACE=soon"}}, withMPI, []string{"none"}, false, "try 30s"},
	} {
		t.Run(c.name, func(t *testing.T) {
			out, err := c.job.Output(t, c.program, c.args...)
			require.Equal(t, c.ok, err == nil, "%v\n%s", err, out)
			require.Contains(t, out, c.want)
		})
	}
}
