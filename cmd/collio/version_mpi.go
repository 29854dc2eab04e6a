//go:build mpi

package main

import "github.com/collio/collio/internal/comm/mpilink"

// linkedMPI needs no launcher: MPI tells its name before it is started.
func linkedMPI() string { return mpilink.Library() }
