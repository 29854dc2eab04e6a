//go:build mpi

package fabric_test

import (
	"context"
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/mpilink"
	"github.com/collio/collio/internal/testkit/mpitest"
)

func mpiRanks(body fabric.Body) error { return mpilink.Run(context.Background(), body) }

// launch reports true on the ranks of the job, and runs the job elsewhere.
func launch(t *testing.T, job mpitest.Job) bool {
	if !mpitest.Inside() {
		t.Log(job.Rerun(t))
	}
	return mpitest.Inside()
}

func onMPI(t *testing.T, job mpitest.Job, body func(ctx context.Context, t *testing.T, g *fabric.Group)) {
	if launch(t, job) {
		rankCase("", body).test(t, mpiRanks)
	}
}

func TestConformanceOnMPI(t *testing.T) {
	jobs := map[string]mpitest.Job{
		"2 bound ranks":      {Ranks: 2, Bind: true},
		"3 ranks":            {Ranks: 3},
		"5 ranks on 3 hosts": {Ranks: 5, Hosts: "0,1,0,2,1"},
	}
	// Over UCX's TCP, MPICH 4.0.2 often hangs in MPI_Finalize, in plain C too.
	if mpitest.Built == mpitest.OpenMPI {
		jobs["over loopback TCP"] = mpitest.Job{Ranks: 3, Hosts: "0,1,2", Env: []string{"OMPI_MCA_btl=self,tcp", "OMPI_MCA_btl_tcp_if_include=lo"}}
	}
	for name, job := range jobs {
		t.Run(name, func(t *testing.T) {
			if launch(t, job) {
				conform(t, mpiRanks)
			}
		})
	}
}

func TestPretendedHosts(t *testing.T) {
	onMPI(t, mpitest.Job{Ranks: 3, Hosts: "1,0"}, func(_ context.Context, t *testing.T, g *fabric.Group) {
		e := g.Endpoint()
		assert.Equal(t, []int{1, 0, 1}, []int{e.Host(0), e.Host(1), e.Host(2)})
		assert.Equal(t, "host1", e.HostName(2))
	})
}

func TestCoresAreCountedAcrossRanks(t *testing.T) {
	for name, crowded := range map[string]bool{"bound to a core each": false, "one too many, each on its own host": true} {
		t.Run(name, func(t *testing.T) {
			job := mpitest.Job{Ranks: min(2, runtime.NumCPU()), Bind: true}
			if crowded {
				job = mpitest.Job{Ranks: runtime.NumCPU() + 1, Hosts: "0,1,2,3"}
			}
			onMPI(t, job, func(_ context.Context, t *testing.T, g *fabric.Group) {
				assert.Equal(t, crowded, g.Endpoint().Crowded())
			})
		})
	}
}

func TestSharedMemoryLeavesNoFile(t *testing.T) {
	job := mpitest.Job{Ranks: 4, Hosts: "0,0,1,1", Env: []string{"COLLIO_SHM_DIR=" + t.TempDir()}}
	onMPI(t, job, func(ctx context.Context, t *testing.T, g *fabric.Group) {
		dir := os.Getenv("COLLIO_SHM_DIR")
		require.NoError(t, g.Barrier(ctx))
		files, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Empty(t, files)
		mappings, err := os.ReadFile("/proc/self/maps")
		require.NoError(t, err)
		assert.Regexp(t, `collio-\d+ \(deleted\)`, string(mappings))
	})
}

func TestWithoutSharedMemory(t *testing.T) {
	job := mpitest.Job{Ranks: 3, Env: []string{"COLLIO_SHM_DIR=" + t.TempDir() + "/missing"}}
	if !launch(t, job) {
		return
	}
	for _, c := range serviceCases {
		c.test(t, mpiRanks)
	}
	rankCase("", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		_, ok := g.Endpoint().Memory().Alloc(1)
		assert.False(t, ok)
		checkCollectives(ctx, t, g)
	}).test(t, mpiRanks)
}

func TestSteadyTrafficDoesNotAllocate(t *testing.T) {
	onMPI(t, mpitest.Job{Ranks: 2}, func(ctx context.Context, t *testing.T, g *fabric.Group) {
		peer := 1 - g.Rank()
		small, out, in := make([]byte, 8), make([]byte, 7*large), make([]byte, 7*large)
		var failed error
		check := func(_ int, err error) {
			if err != nil {
				failed = err
			}
		}
		allocations := testing.AllocsPerRun(200, func() {
			check(0, g.Send(ctx, peer, 0, small))
			check(g.Recv(ctx, peer, 0, small))
			received, sent := g.StartRecv(peer, 1, in), g.StartSend(peer, 1, out)
			check(received.Wait(ctx))
			check(sent.Wait(ctx))
			check(0, g.Allreduce(ctx, small, add))
		})
		require.NoError(t, failed)
		// The race detector makes pools forget at random.
		if info, _ := debug.ReadBuildInfo(); !slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
			assert.Zero(t, allocations)
		}
	})
}

func processorTime(t *testing.T) time.Duration {
	var usage syscall.Rusage
	require.NoError(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func TestAnIdleWorldLeavesTheCoresAlone(t *testing.T) {
	for _, hosts := range []string{"0,0", "0,1"} {
		t.Run(hosts, func(t *testing.T) {
			onMPI(t, mpitest.Job{Ranks: 2, Hosts: hosts}, func(ctx context.Context, t *testing.T, g *fabric.Group) {
				require.NoError(t, g.Barrier(ctx))
				start, used := time.Now(), processorTime(t)
				time.Sleep(2 * time.Second)
				share := float64(processorTime(t)-used) / float64(time.Since(start))
				t.Logf("%.2f%% of a core", 100*share)
				assert.Less(t, share, 0.02)
			})
		})
	}
}

func TestARankThatDoesNotStopIsAborted(t *testing.T) {
	if !mpitest.Inside() {
		out, err := mpitest.Job{Ranks: 3, Env: []string{"COLLIO_ABORT_GRACE=1s"}}.RerunOutput(t)
		require.Error(t, err)
		require.Contains(t, out, "collio: rank 1: broken\nrank 2 has not stopped 1s later")
		return
	}
	t.Fatal("the run returned: ", mpiRanks(func(ctx context.Context, g *fabric.Group) error {
		switch g.Rank() {
		case 1:
			return errors.New("broken")
		case 2:
			time.Sleep(time.Hour)
		}
		return g.Barrier(ctx)
	}))
}
