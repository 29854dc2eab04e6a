//go:build !mpi

package main

func linkedMPI() string { return "" }
