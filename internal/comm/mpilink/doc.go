// Package mpilink runs the fabric over a real MPI. It needs cgo and the build
// tag mpi, and is empty without it. It finds Open MPI by pkg-config, or MPICH
// with the further tag mpich; with the further tag mpicc it leaves that to the
// C compiler, which must then be an MPI's wrapper.
//
// All traffic is on one private duplicate of MPI_COMM_WORLD, and all calls use
// the PMPI_ names, so that neither the program nor its profiler meets any.
//
// For tests, COLLIO_TEST_HOSTS=0,0,1,1 splits the processes of one machine into
// pretended hosts, named host0 and so on. The list repeats if it is short.
package mpilink
