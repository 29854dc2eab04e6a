//go:build mpi

package mpilink

// #include <stdlib.h>
// #include "link.h"
import "C"

import (
	"context"
	"errors"
	"os"
	"runtime"
	"slices"
	"unsafe"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
)

// World is this process as a rank of MPI_COMM_WORLD.
type World struct {
	link    *link
	process *fabric.Process
}

// Attach starts this rank's server in an MPI that is already running with
// MPI_THREAD_MULTIPLE. It is collective over MPI_COMM_WORLD.
func Attach() (*World, error) { return attach(context.Background()) }

func attach(ctx context.Context) (*World, error) {
	if !Running() {
		return nil, errors.New("MPI is not running: call MPI_Init first, and MPI_Finalize last")
	}
	if C.library_has_threads() == 0 {
		return nil, errors.New("MPI is running without MPI_THREAD_MULTIPLE: ask MPI_Init_thread for it, with a library that provides it")
	}
	s, err := readSettings(os.Getenv)
	if err != nil {
		return nil, err
	}
	// Bound to one core, Go would run one goroutine at a time, and the server
	// would answer only when a computing one is preempted.
	if runtime.GOMAXPROCS(0) == 1 && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(2)
	}

	l := &link{c: C.link_open(fabric.MaxFrame)}
	place := s.apply(fabric.Place{
		Rank: int(l.c.rank), Size: int(l.c.size),
		Host: int(l.c.leader), HostName: C.GoString(&l.c.host[0]),
	})
	process, err := fabric.Join(ctx, l, place)
	if err != nil {
		l.Abort(err.Error()) // other ranks may be waiting inside Join
		return nil, err
	}
	return &World{link: l, process: process}, nil
}

// Run attaches, runs body as this process's rank, and detaches.
func Run(ctx context.Context, body fabric.Body) error {
	w, err := attach(ctx)
	if err != nil {
		return err
	}
	defer w.link.close()
	return w.process.Run(body)
}

// Detach stops the server once every rank has called it, and returns the
// world's failure, if there was one. It must come once, before MPI_Finalize.
func (w *World) Detach() error {
	defer w.link.close()
	return w.process.Leave()
}

// Group returns the ranks of an intracommunicator, given by its Fortran handle,
// with a fresh message space. It is collective over that communicator, and
// synchronises it. Threads may call it at once for different communicators.
func (w *World) Group(fortranComm int) (*fabric.Group, error) {
	comm := C.int(fortranComm)
	var rank, size C.int
	var members []int32
	switch C.comm_describe(comm, &rank, &size) {
	case C.COMM_INVALID:
		return nil, fault.New(fault.Argument, "the communicator is null or has been freed")
	case C.COMM_INTER:
		return nil, fault.New(fault.Argument, "an intercommunicator cannot be used here: give an intracommunicator")
	case C.COMM_OTHER:
		ranks := make([]C.int, size)
		for i := range ranks {
			ranks[i] = C.int(i)
		}
		members = make([]int32, size)
		C.comm_members(comm, size, &ranks[0], (*C.int)(&members[0]))
		if slices.Contains(members, -1) {
			return nil, fault.New(fault.UnsupportedOperation, "the communicator has processes from outside MPI_COMM_WORLD")
		}
	}

	var serial uint64
	if rank == 0 {
		serial = w.process.Serial()
	}
	if size == 1 {
		return w.process.Group(serial, members), nil
	}
	sum := newSum(serial)
	defer C.free(unsafe.Pointer(sum))
	state := C.int(-1)
	if C.comm_start_sum(comm, sum) != 0 {
		w.process.Until(func() bool {
			state = C.sum_test(sum)
			return state != 0
		})
	}
	if state < 0 {
		return nil, fault.New(fault.Other, "MPI_Iallreduce failed on the communicator")
	}
	return w.process.Group(uint64(sum.value), members), nil
}
