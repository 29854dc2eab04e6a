//go:build mpi && clients

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

// python is Debian's, which has mpi4py and h5py.
const python = "/usr/bin/python3"

// host is an MPI library, with Collio built for it.
type host struct {
	name  string // as the Makefile and Debian's commands spell it
	mpi   mpitest.MPI
	ranks int // MPICH spins while it waits, so it gets few

	build  sync.Once
	output []byte
	err    error
}

var (
	openMPI = &host{name: "openmpi", mpi: mpitest.OpenMPI, ranks: 4}
	mpich   = &host{name: "mpich", mpi: mpitest.MPICH, ranks: 2}

	buildDir string
)

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "libcollio"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

func onBoth(t *testing.T, test func(*testing.T, *host)) {
	for _, h := range []*host{openMPI, mpich} {
		t.Run(h.name, func(t *testing.T) { test(t, h) })
	}
}

// library builds Collio on first use.
func (h *host) library(t *testing.T) string {
	t.Helper()
	h.build.Do(func() {
		h.output, h.err = exec.Command("make", "-C", "../..", "libcollio", "MPI="+h.name, "BUILD="+buildDir).CombinedOutput()
	})
	require.NoError(t, h.err, "%s", h.output)
	return filepath.Join(buildDir, "libcollio-"+h.name+".so")
}

// linkFlags link a program with Collio, as docs/existing-codes.md says to.
func (h *host) linkFlags(t *testing.T) []string {
	dir := filepath.Join(filepath.Dir(h.library(t)), h.name)
	return []string{"-L" + dir, "-Wl,-rpath," + dir, "-Wl,--push-state,--no-as-needed", "-lcollio", "-Wl,--pop-state"}
}

// command runs a tool that must succeed, and returns what it printed.
func command(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s %s\n%s", name, strings.Join(args, " "), out)
	return string(out)
}

func source(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	require.NoError(t, err)
	return path
}

// compile builds a C or Fortran program of testdata.
func (h *host) compile(t *testing.T, name string, flags ...string) string {
	t.Helper()
	compiler := "mpicc."
	if filepath.Ext(name) == ".F90" {
		compiler = "mpif90."
	}
	dir := t.TempDir()
	program := filepath.Join(dir, "program")
	command(t, dir, compiler+h.name, append([]string{"-o", program, source(t, name), "-pthread"}, append(flags, "-lm")...)...)
	return program
}

// run is a job that has ended.
type run struct {
	dir, output string
	err         error
}

// launch runs a program in a new directory. env applies to the ranks alone.
func (h *host) launch(t *testing.T, job mpitest.Job, env []string, line ...string) run {
	t.Helper()
	job.MPI, job.Dir = h.mpi, t.TempDir()
	if job.Ranks == 0 {
		job.Ranks = h.ranks
	}
	output, err := job.Output(t, "env", append(env, line...)...)
	return run{job.Dir, output, err}
}

func (r run) succeeded(t *testing.T) run {
	t.Helper()
	require.NoError(t, r.err, r.output)
	return r
}

// usedCollio also makes sure that Collio served the job.
func (r run) usedCollio(t *testing.T) run {
	t.Helper()
	r.succeeded(t)
	require.Contains(t, r.output, "collio: opened ")
	require.NotContains(t, r.output, "NOT in use")
	return r
}

// onlyCollio switches the host's MPI-IO off, where that can be done.
func onlyCollio(more ...string) []string {
	return append([]string{"COLLIO_VERBOSE=1", "OMPI_MCA_io=^ompio,romio321"}, more...)
}

func (h *host) preload(t *testing.T) []string { return onlyCollio("LD_PRELOAD=" + h.library(t)) }

// preloaded runs a program that must succeed on Collio.
func (h *host) preloaded(t *testing.T, line ...string) run {
	t.Helper()
	return h.launch(t, mpitest.Job{}, h.preload(t), line...).usedCollio(t)
}

// native runs a program that must succeed on the host's own MPI-IO.
func (h *host) native(t *testing.T, line ...string) run {
	t.Helper()
	return h.launch(t, mpitest.Job{}, nil, line...).succeeded(t)
}

// files returns the files that a job left, by name.
func (r run) files(t *testing.T) map[string][]byte {
	t.Helper()
	entries, err := os.ReadDir(r.dir)
	require.NoError(t, err)
	require.NotEmpty(t, entries)
	contents := map[string][]byte{}
	for _, entry := range entries {
		contents[entry.Name()], err = os.ReadFile(filepath.Join(r.dir, entry.Name()))
		require.NoError(t, err)
	}
	return contents
}
