//go:build mpi && mpich && !mpicc

package mpilink

// #cgo pkg-config: mpich
import "C"
