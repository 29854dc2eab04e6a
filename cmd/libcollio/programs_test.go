//go:build mpi && clients

package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestEveryFunctionGivesTheHostsFiles(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		program := h.compile(t, "every.c")
		want := h.native(t, program).files(t)
		require.Equal(t, want, h.preloaded(t, program).files(t), "preloaded")

		linked := h.compile(t, "every.c", h.linkFlags(t)...)
		require.Equal(t, want, h.launch(t, mpitest.Job{}, onlyCollio(), linked).usedCollio(t).files(t), "linked")
		apart := h.launch(t, mpitest.Job{Hosts: "0,1", Bind: true}, h.preload(t), program)
		require.Equal(t, want, apart.usedCollio(t).files(t), "on two hosts")

		called := symbols(t, "--undefined-only", program)
		if h == mpich {
			large := h.compile(t, "every.c", "-DLARGE")
			require.Equal(t, want, h.preloaded(t, large).files(t), "large counts")
			called = append(called, symbols(t, "--undefined-only", large)...)
		}
		require.Subset(t, called, h.declared(t), "every.c must call every function")
	})
}

// These programs check their own results.
func TestPrograms(t *testing.T) {
	for _, name := range []string{"types", "errors", "requests", "datarep", "habits", "guest"} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(t *testing.T, h *host) { h.preloaded(t, h.compile(t, name+".c")) })
		})
	}
	t.Run("datarep with large counts", func(t *testing.T) { mpich.preloaded(t, mpich.compile(t, "datarep.c", "-DLARGE")) })
}

func TestFatalHandlerEndsTheJob(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		r := h.launch(t, mpitest.Job{}, h.preload(t), h.compile(t, "errors.c"), "fatal")
		require.Error(t, r.err)
		require.Contains(t, r.output, `"missing"`)
		require.NotContains(t, r.output, "survived")
	})
}

// MPICH's launcher drops what it has not read when a rank aborts: a few times in a hundred.
func TestTheCauseOfAnAbortIsNeverLost(t *testing.T) {
	program := mpich.compile(t, "errors.c")
	for range 60 {
		require.Contains(t, mpich.launch(t, mpitest.Job{}, mpich.preload(t), program, "fatal").output, `"missing"`)
	}
}

func TestAnAbortEndsTheJobThoughNobodyReadsItsCause(t *testing.T) {
	const unread = `mkfifo pipe.$$ && exec "$0" fatal 2<>pipe.$$`
	r := mpich.launch(t, mpitest.Job{}, mpich.preload(t), "sh", "-c", unread, mpich.compile(t, "errors.c"))
	var exit *exec.ExitError
	require.ErrorAs(t, r.err, &exit)
	require.Equal(t, 37, exit.ExitCode(), "MPICH's MPI_ERR_NO_SUCH_FILE\n%s", r.output)
}

func TestAFreedRequestThatFailsEndsTheJob(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		program := h.compile(t, "requests.c")
		for _, when := range []string{"early", "late"} {
			r := h.launch(t, mpitest.Job{}, h.preload(t), program, when)
			require.Error(t, r.err, when)
			require.Contains(t, r.output, "a request that was freed ends the job", when)
			require.Contains(t, r.output, "file too large", when)
		}
	})
}

func TestWorkloads(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		program := h.compile(t, "../../../bench/peers/workloads.c", "-O2")
		for _, pattern := range []string{"contig", "block3d", "halo3d", "irregular", "cyclic", "hard", "tiny"} {
			require.Contains(t, h.preloaded(t, program, pattern, "data", "1").output, `{"pattern":"`+pattern)
		}
	})
}

func TestFortran(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		flags := []string{"-fallow-argument-mismatch", "-ffree-line-length-none", "-ffpe-trap=invalid,zero,overflow"}
		var want map[string][]byte
		for _, binding := range []string{"-DMPIF_H", "-DUSE_MPI", "-DUSE_MPI_F08"} {
			program := h.compile(t, "binding.F90", append(flags, binding)...)
			if want == nil {
				want = h.native(t, program).files(t)
			}
			require.Equal(t, want, h.preloaded(t, program, "strict").files(t), binding)
		}
		linked := h.compile(t, "binding.F90", append(append(flags, "-DUSE_MPI"), h.linkFlags(t)...)...)
		require.Equal(t, want, h.launch(t, mpitest.Job{}, onlyCollio(), linked, "strict").usedCollio(t).files(t), "linked")
	})
}

func TestVerbose(t *testing.T) {
	program := openMPI.compile(t, "minimal.c")
	require.Regexp(t, `^collio: opened "minimal"; ranks: 4; aggregator ranks: \d[^\n]*\n$`, openMPI.preloaded(t, program).output)

	quiet := openMPI.launch(t, mpitest.Job{}, append(openMPI.preload(t), "COLLIO_VERBOSE=0"), program).succeeded(t)
	require.Empty(t, quiet.output)
	content, err := os.ReadFile(quiet.dir + "/minimal")
	require.NoError(t, err)
	require.Equal(t, strings.Repeat("ab", openMPI.ranks), string(content))
}
