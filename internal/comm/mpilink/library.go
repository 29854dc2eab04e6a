//go:build mpi

package mpilink

// #include "link.h"
import "C"

import (
	"errors"
	"runtime"
	"strings"
)

// Running reports whether MPI has been started, and not yet finalised.
func Running() bool { return C.library_state() == C.STATE_RUNNING }

// Finalized reports whether MPI has ended. It cannot be started again.
func Finalized() bool { return C.library_state() == C.STATE_FINALIZED }

// Start starts MPI, and returns the function that finalises it.
func Start() (stop func(), err error) {
	started, stopping, stopped := make(chan bool), make(chan struct{}), make(chan struct{})
	// The thread that starts MPI has to be the one that finalises it.
	go func() {
		defer close(stopped)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		ok := C.library_start() != 0
		if started <- ok; ok {
			<-stopping
			C.library_stop()
		}
	}()
	if !<-started {
		<-stopped
		return nil, errors.New("MPI_Init_thread failed")
	}
	return func() {
		close(stopping)
		<-stopped
	}, nil
}

// WorldSize returns the size of MPI_COMM_WORLD. MPI must be running.
func WorldSize() int { return int(C.library_world_size()) }

// Library returns the name and version of the MPI in use.
func Library() string {
	text := make([]C.char, C.MPI_MAX_LIBRARY_VERSION_STRING+1)
	C.library_version(&text[0])
	version := C.GoString(&text[0])
	if end := strings.IndexAny(version, ",\n"); end >= 0 {
		version = version[:end]
	}
	return strings.Join(strings.Fields(version), " ")
}
