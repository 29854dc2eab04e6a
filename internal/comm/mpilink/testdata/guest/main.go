//go:build mpi

// Guest uses the link as the C library does, inside a program that has its own
// communicators and messages. It needs 4 ranks, and an MPI's wrapper as CC.
package main

/*
#include <mpi.h>
#include <stdlib.h>

static int start(int threads) {
	int provided, rank;
	MPI_Init_thread(NULL, NULL, threads ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, &provided);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	return rank;
}
static int world(void) { return MPI_Comm_c2f(MPI_COMM_WORLD); }
static int self(void) { return MPI_Comm_c2f(MPI_COMM_SELF); }
static int null(void) { return MPI_Comm_c2f(MPI_COMM_NULL); }
static int split(int color, int key) {
	MPI_Comm comm;
	MPI_Comm_split(MPI_COMM_WORLD, color, key, &comm);
	return MPI_Comm_c2f(comm);
}
static int bridge(int half, int other_leader) {
	MPI_Comm comm;
	MPI_Intercomm_create(MPI_Comm_f2c(half), 0, MPI_COMM_WORLD, other_leader, 7, &comm);
	return MPI_Comm_c2f(comm);
}

// A strided message moves only while its sender calls MPI.
enum { BLOCKS = 1 << 16 };
static char buffer[BLOCKS * 128];
static MPI_Request request;
static void start_send(int to) {
	MPI_Datatype type;
	MPI_Type_vector(BLOCKS, 64, 128, MPI_BYTE, &type);
	MPI_Type_commit(&type);
	MPI_Isend(buffer, 1, type, to, 0, MPI_COMM_WORLD, &request);
	MPI_Type_free(&type);
}
static void finish_send(void) { MPI_Wait(&request, MPI_STATUS_IGNORE); }
// receive would take the link's messages too, if it could see them.
static int receive(void) {
	MPI_Status status;
	int count;
	MPI_Recv(buffer, sizeof buffer, MPI_BYTE, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &status);
	MPI_Get_count(&status, MPI_BYTE, &count);
	return count;
}
*/
import "C"

import (
	"context"
	"encoding/binary"
	"fmt"
	"log"
	"os"
	"sync"

	"github.com/collio/collio/internal/comm/mpilink"
	"github.com/collio/collio/internal/comm/shm"
	"github.com/collio/collio/transport"
)

var ctx = context.Background()

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if len(os.Args) > 1 {
		C.start(0)
		_, err := mpilink.Attach()
		fmt.Println(err)
		C.MPI_Finalize()
		return
	}
	rank := C.start(1)
	w := must(mpilink.Attach())
	report := func(format string, args ...any) { fmt.Printf("%d: %s\n", rank, fmt.Sprintf(format, args...)) }

	half := C.split(rank%2, -rank)
	var threads sync.WaitGroup
	var ids sync.Map
	for name, comm := range map[string]C.int{"world": C.world(), "self": C.self(), "half": half} {
		threads.Go(func() {
			for range 2 {
				g := must(w.Group(int(comm)))
				if _, seen := ids.LoadOrStore(g.ID(), nil); seen {
					log.Fatal("two groups share a message space")
				}
				report("%s is %v", name, must(g.Allgather(ctx, []byte{byte(rank)})))
			}
		})
	}
	threads.Wait()
	for _, comm := range []C.int{C.null(), C.bridge(half, 3-rank%2)} {
		_, err := w.Group(int(comm))
		report("%v", err)
	}

	// Rank 1 rings only after a message that rank 0 has to push while it waits.
	g := must(w.Group(int(C.world())))
	e := g.Endpoint()
	offset, _ := e.Memory().Alloc(8)
	clear(e.Memory().Bytes(offset, 8))
	offset = int64(binary.LittleEndian.Uint64(must(g.Bcast(ctx, 0, binary.LittleEndian.AppendUint64(nil, uint64(offset))))))
	switch bell := (&shm.Cast[shm.Bell](e.Memory().Bytes(offset, 8), 1)[0]); rank {
	case 0:
		C.start_send(1)
		check(e.Await(bell, 0, true))
		C.finish_send()
	case 1:
		report("received %d bytes", C.receive())
		bell.Ring()
	}
	check(w.Detach())

	// Run joins the MPI that is running, and leaves it so.
	for range 2 {
		check(transport.Run(ctx, 1, func(_ context.Context, c transport.Comm) error {
			report("one of %d", c.Size())
			return nil
		}))
	}
	C.MPI_Finalize()
}
