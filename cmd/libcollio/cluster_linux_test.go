//go:build mpi && clients && cluster

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/clustertest"
)

// prepareForClusters builds the programs, and runs those of HDF5 and PnetCDF on
// a local disk and the host's own MPI-IO, for the files that they should leave.
func prepareForClusters(t *testing.T) []string {
	flags := strings.Fields(command(t, "", "pkg-config", "--cflags", "--libs", "hdf5-openmpi"))
	hdf5 := openMPI.compile(t, "with_hdf5.c", append(flags, "-DROWS=3")...)
	pnetcdf := openMPI.compile(t, "with_pnetcdf.c", "-lpnetcdf")
	return []string{
		"COLLIO_TEST_RANKS_ENV=" + strings.Join(openMPI.underTest(t), "\n"),
		"COLLIO_TEST_HOSTS_PROGRAM=" + openMPI.compile(t, "hosts.c"),
		"COLLIO_TEST_RIVALS_PROGRAM=" + openMPI.compile(t, "rivals.c"),
		"COLLIO_TEST_HDF5_PROGRAM=" + hdf5,
		"COLLIO_TEST_HDF5_FILES=" + openMPI.native(t, hdf5).dir,
		"COLLIO_TEST_PNETCDF_PROGRAM=" + pnetcdf,
		"COLLIO_TEST_PNETCDF_FILES=" + openMPI.native(t, pnetcdf).dir,
	}
}

func prepared(what string) string { return os.Getenv("COLLIO_TEST_" + what) }

func clusterSite(t *testing.T, c *clustertest.Cluster) site {
	dir := c.Dir(t)
	return site{job: c.Job, env: strings.Split(prepared("RANKS_ENV"), "\n"), dir: dir.Own, server: dir.Server}
}

// fourRanks runs a program on as many ranks as made the files to compare with.
func (s site) fourRanks(t *testing.T, program string) {
	t.Helper()
	output, err := s.job(0, 0, 1, 1).Output(t, "env", s.arguments(program)...)
	s.served(t, run{output: output, err: err})
}

func TestProgramsOnClusters(t *testing.T) {
	clustertest.OnEach(t, func() []string { return prepareForClusters(t) }, func(t *testing.T, c *clustertest.Cluster) {
		t.Run("hosts", func(t *testing.T) {
			layout := "layout_not_set"
			if c.Kind == clustertest.CephFS {
				layout = "layout_set"
			}
			clusterSite(t, c).twoHosts(t, prepared("HOSTS_PROGRAM"), layout)
		})
		t.Run("rivals", func(t *testing.T) {
			contests := contestsOfJobs
			if c.Locks { // or else that program erases others' words by itself
				contests = append(contests, contestWithLocks)
			}
			clusterSite(t, c).rivals(t, prepared("RIVALS_PROGRAM"), [2]int{0, 1}, 8, 40, contests)
		})
		t.Run("HDF5", func(t *testing.T) {
			s := clusterSite(t, c)
			s.fourRanks(t, prepared("HDF5_PROGRAM"))
			sameHDF5(t, run{dir: prepared("HDF5_FILES")}, run{dir: s.server}, "closed.h5", "abandoned.h5")
		})
		t.Run("PnetCDF", func(t *testing.T) {
			s := clusterSite(t, c)
			s.fourRanks(t, prepared("PNETCDF_PROGRAM"))
			command(t, s.server, "ncvalidator", "climate.nc")
			report := command(t, s.server, "cdfdiff", filepath.Join(prepared("PNETCDF_FILES"), "climate.nc"), "climate.nc")
			require.Contains(t, report, "All variables of two files are the same")
		})
	})
}
