//go:build mpi && clients

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

// Debian builds all of these for Open MPI.

func TestMpi4py(t *testing.T) {
	script := source(t, "with_mpi4py.py")
	require.Equal(t, openMPI.native(t, python, script).files(t), openMPI.preloaded(t, python, script).files(t))
}

func sameHDF5(t *testing.T, want, got run, names ...string) {
	t.Helper()
	for _, name := range names {
		require.Empty(t, command(t, got.dir, "h5diff", filepath.Join(want.dir, name), name))
	}
}

func TestHDF5(t *testing.T) {
	flags := strings.Fields(command(t, "", "pkg-config", "--cflags", "--libs", "hdf5-openmpi"))
	program := openMPI.compile(t, "with_hdf5.c", flags...)
	got := openMPI.preloaded(t, program)
	sameHDF5(t, openMPI.native(t, program), got, "closed.h5", "abandoned.h5")
	require.Empty(t, command(t, got.dir, "h5diff", "closed.h5", "abandoned.h5"))
}

func TestH5py(t *testing.T) {
	script := source(t, "with_h5py.py")
	sameHDF5(t, openMPI.native(t, python, script), openMPI.preloaded(t, python, script), "python.h5")
}

func TestPnetCDF(t *testing.T) {
	program := openMPI.compile(t, "with_pnetcdf.c", "-lpnetcdf")
	want := filepath.Join(openMPI.native(t, program).dir, "climate.nc")
	got := filepath.Join(openMPI.preloaded(t, program).dir, "climate.nc")
	command(t, "", "ncvalidator", got)
	openMPI.preloaded(t, "ncmpidiff", want, got)

	one := mpitest.Job{Ranks: 1}
	quiet := append(openMPI.preload(t), "COLLIO_VERBOSE=")
	text := openMPI.launch(t, one, nil, "ncmpidump", want).succeeded(t).output
	require.Contains(t, text, "(4 currently)")
	require.Equal(t, text, openMPI.launch(t, one, quiet, "ncmpidump", got).succeeded(t).output)

	description := filepath.Join(t.TempDir(), "climate.cdl")
	require.NoError(t, os.WriteFile(description, []byte(text), 0o666))
	made := openMPI.launch(t, one, openMPI.preload(t), "ncmpigen", "-v", "5", "-o", "made.nc", description).usedCollio(t)
	openMPI.native(t, "ncmpidiff", want, filepath.Join(made.dir, "made.nc"))
}
