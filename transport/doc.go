// Package transport runs a program on several ranks, and lets them talk.
//
// [Run] calls one function on every rank. In a plain build the ranks are
// goroutines, and nothing but Go is needed. Built with MPI and started by
// mpirun, mpiexec or srun, each process is one rank; started directly, the same
// binary still runs goroutine ranks.
//
// # Building with MPI
//
//	go build -tags mpi                      # Open MPI, found by pkg-config
//	go build -tags "mpi mpich"              # MPICH, found by pkg-config
//	CC=mpicc go build -tags "mpi mpicc"     # any MPI 3, through its compiler wrapper
//
// The library must provide MPI_THREAD_MULTIPLE. Use the launcher that belongs
// to it. Under another MPI's launcher, or without the tag, every process would
// take itself for the whole job, so Run refuses to start.
//
// MPI can be started only once in a process. A program that calls Run once
// needs to do nothing about that. One that calls it more often, a test binary
// for instance, wraps its main function in [Main]. If the program has started
// MPI itself, Run joins it and leaves it running.
//
// # Messages and collectives
//
// Data is a slice of numbers, sent as it lies in memory. Messages from one
// rank to another with the same tag arrive in order. A send of up to 16 KiB is
// buffered, and a longer one waits for its receive: use [SendRecv] to exchange.
//
// Any number of goroutines may send and receive on a [Comm]. Its collectives
// run one at a time, and all ranks call them in the same order; [Comm.Dup]
// gives another goroutine a communicator of its own.
//
// # Failure
//
// When a rank returns an error, panics or calls runtime.Goexit, the context of
// every rank is cancelled, every wait ends, and Run returns that error with the
// rank's number. Waiting for a rank that has returned is an error too. A rank
// that computes for long should watch its context: Run waits for goroutine
// ranks however long they take, and under MPI aborts the job after a grace
// period.
//
// # Environment
//
//	COLLIO_TRANSPORT=goroutines  ignore the launcher: each process is a job of its own
//	COLLIO_ABORT_GRACE=10s       how long MPI ranks have to return after a failure; 0 is for ever
//	COLLIO_SHM_DIR=/dev/shm      where the processes of a host create their shared memory
package transport
