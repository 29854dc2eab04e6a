//go:build mpich

package mpitest

// Built is the MPI that the build tags choose.
const Built = MPICH
