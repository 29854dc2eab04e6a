//go:build mpi && clients

package main

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

// symbols lists the dynamic symbols of a program or library.
func symbols(t *testing.T, which, path string) []string {
	return strings.Fields(command(t, "", "nm", "--dynamic", "--format=just-symbols", which, path))
}

// declared lists the MPI-IO functions in the host's header.
func (h *host) declared(t *testing.T) []string {
	header := command(t, "", "mpicc."+h.name, "-E", "-P", "-include", "mpi.h", "-x", "c", "/dev/null")
	var names []string
	for _, match := range regexp.MustCompile(`\b(MPI_File_\w+|MPI_Register_datarep\w*) *\(`).FindAllStringSubmatch(header, -1) {
		names = append(names, match[1])
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestExportsMatchTheHeader(t *testing.T) {
	wrapped := strings.Fields(`MPI_Init MPI_Init_thread MPI_Query_thread MPI_Finalize MPI_Comm_set_attr MPI_Attr_put
		MPI_Wait MPI_Waitall MPI_Waitany MPI_Waitsome MPI_Test MPI_Testall MPI_Testany MPI_Testsome MPI_Request_get_status`)
	onBoth(t, func(t *testing.T, h *host) {
		declared := h.declared(t)
		require.GreaterOrEqual(t, len(declared), 62)
		var want []string
		for _, name := range append(declared, wrapped...) {
			want = append(want, name, "P"+name)
		}
		require.ElementsMatch(t, want, symbols(t, "--defined-only", h.library(t)))
	})
}

func TestDoesNothingWithoutMPI(t *testing.T) {
	const script = `grep -E '^(Threads|Sig(Blk|Ign|Cgt))' /proc/self/status; ulimit -n; ls /proc/self/fd
		env | grep -v LD_PRELOAD; grep -o '/lib[a-z_]*\.so' /proc/$$/maps | sort -u`
	want := command(t, "", "env", "LD_BIND_NOW=1", "sh", "-c", script)
	onBoth(t, func(t *testing.T, h *host) {
		require.Equal(t, want, command(t, "", "env", "LD_BIND_NOW=1", "LD_PRELOAD="+h.library(t), "sh", "-c", script))
		h.preloaded(t, "sh", "-c", `"$0"; exit`, h.compile(t, "minimal.c"))
	})
}

func TestProcessLooksAsItDidWithout(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		program := h.compile(t, "guest.c")
		quiet := append(h.preload(t), "COLLIO_VERBOSE=")
		want := h.native(t, program, "describe").output
		require.Contains(t, want, "files 512")
		require.Equal(t, want, h.launch(t, mpitest.Job{}, quiet, program, "describe").succeeded(t).output)
	})
}

// The settings of other Go programs must not undo ours.
func TestGoSettingsAreOurOwn(t *testing.T) {
	env := append(openMPI.preload(t), "GOMAXPROCS=200", "GOGC=1", "GODEBUG=asyncpreemptoff=0,gcshrinkstackoff=0,gctrace=1")
	r := openMPI.launch(t, mpitest.Job{Ranks: 2}, env, openMPI.compile(t, "guest.c")).usedCollio(t)
	require.NotContains(t, r.output, "gc 1 @")
}

func TestMPILoadedLate(t *testing.T) {
	loader := filepath.Join(t.TempDir(), "late")
	command(t, "", "cc", "-o", loader, source(t, "late.c"), "-ldl")
	onBoth(t, func(t *testing.T, h *host) {
		h.preloaded(t, loader, h.compile(t, "errors.c", "-shared", "-fPIC"))
	})
}

func TestLinkerMayDropMPI(t *testing.T) {
	program := mpich.compile(t, "minimal.c", append(mpich.linkFlags(t), "-Wl,--as-needed")...)
	require.NotContains(t, command(t, "", "readelf", "--dynamic", program), "libmpich")
	mpich.launch(t, mpitest.Job{}, onlyCollio(), program).usedCollio(t)
}

func TestWrongMPI(t *testing.T) {
	check := func(t *testing.T, h, builtFor *host, line ...string) {
		r := h.launch(t, mpitest.Job{}, []string{"LD_PRELOAD=" + builtFor.library(t)}, line...).succeeded(t)
		require.Equal(t, 1, strings.Count(r.output, "collio: wrong MPI"), r.output)
		require.Contains(t, r.output, "load libcollio-"+h.name+".so instead")
	}
	t.Run("openmpi", func(t *testing.T) { check(t, openMPI, mpich, openMPI.compile(t, "every.c")) })
	t.Run("mpich", func(t *testing.T) { check(t, mpich, openMPI, mpich.compile(t, "every.c")) })
	t.Run("unknown", func(t *testing.T) {
		dir := t.TempDir()
		command(t, dir, "cc", "-shared", "-fPIC", "-DLIBRARY", "-o", "libstranger.so", source(t, "stranger.c"))
		command(t, dir, "cc", "-o", "program", source(t, "stranger.c"), "./libstranger.so")
		require.Contains(t, command(t, dir, "env", "LD_PRELOAD="+openMPI.library(t), "./program"), "collio: wrong MPI")
	})
	t.Run("mpi4py", func(t *testing.T) { check(t, openMPI, mpich, python, source(t, "with_mpi4py.py")) })
}
