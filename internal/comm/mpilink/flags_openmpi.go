//go:build mpi && !mpich && !mpicc

package mpilink

// #cgo pkg-config: ompi-c
import "C"
