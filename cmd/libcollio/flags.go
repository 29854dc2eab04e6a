//go:build mpi

package main

// #cgo !mpich,!mpicc pkg-config: ompi-c
// #cgo mpich,!mpicc pkg-config: mpich
// #cgo CFLAGS: -Wall -Wextra -Wno-unused-parameter
// #cgo LDFLAGS: -lm
import "C"
