//go:build mpi

package main

// #include "collio.h"
import "C"

import (
	"context"
	"fmt"
	"os"
	"sync"

	"github.com/collio/collio/internal/comm/mpilink"
)

var (
	world *mpilink.World

	// requests owns the goroutines that complete the program's requests.
	requests sync.WaitGroup

	// forever is every call's context: MPI has no way to cancel one.
	forever = context.Background()
)

//export goAttach
func goAttach() bool {
	var err error
	if world, err = mpilink.Attach(); err != nil {
		say("cannot start: %v", err)
	}
	return err == nil
}

// goDetach closes the files that the program left open, all at once because
// the ranks need not have opened them in the same order.
//
//export goDetach
func goDetach() bool {
	var closing sync.WaitGroup
	for slot := range files {
		f := files[slot].Load()
		if f == nil {
			continue
		}
		closing.Go(func() {
			if err := f.Close(forever); err != nil && f.Comm().Rank() == 0 {
				say("a file was left open, and MPI_Finalize failed to close it: %v", err)
			}
		})
	}
	closing.Wait()
	requests.Wait()
	for slot := range files {
		if files[slot].Load() != nil {
			goForget(C.int(slot))
		}
	}
	err := world.Detach()
	if err != nil {
		say("cannot stop: %v", err)
	}
	return err == nil
}

// goAdoptThread grows the stack on which the calling thread runs Go to 2 MiB.
// The program's signal handlers run there too, below Go's frames, and know
// nothing of Go's stack checks. Stacks never shrink in this library.
//
//export goAdoptThread
func goAdoptThread() { growStack(-1) }

// growStack has a frame of over 1 MiB, whose pages a negative index leaves
// untouched. It is in pieces because Go puts a larger variable in the heap.
//
//go:noinline
func growStack(index int) byte {
	if index < 0 {
		return 0
	}
	var a, b, c, d, e, f, g, h, i [120 << 10]byte
	pieces := [...][]byte{a[:], b[:], c[:], d[:], e[:], f[:], g[:], h[:], i[:]}
	return pieces[index][index]
}

// say writes a line to the job's standard error.
func say(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "collio: "+format+"\n", args...)
}
