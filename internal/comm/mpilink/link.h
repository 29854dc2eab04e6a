// The few MPI calls of the link. Errors on its communicator are fatal, so most
// functions have no result to check.

#ifndef COLLIO_LINK_H
#define COLLIO_LINK_H

#include <mpi.h>
#include <stdbool.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

typedef struct {
	MPI_Comm comm;
	int rank, size, tag_bound;
	int leader; // the lowest rank on this host
	char host[MPI_MAX_PROCESSOR_NAME + 1];

	// Request 0 receives the next frame; each other has an owner that Go chose.
	int count, capacity;
	MPI_Request *requests;
	int *owners;
	MPI_Status *statuses;

	// What the last poll found.
	int *finished; // owners
	char *frame;
	int frame_capacity, frame_length, frame_from; // the length is -1 for none
} link_t;

link_t *link_open(int frame_capacity);
void link_close(link_t *l);

// link_post returns 1 if the frame has left, and 0 if a poll will report owner.
int link_post(link_t *l, int to, void *frame, int length, int owner);
void link_start(link_t *l, bool sending, int peer, int tag, uintptr_t address, int length, int owner);
// link_poll returns the number of finished owners.
int link_poll(link_t *l);

// A nonblocking sum over a communicator, which also synchronises it.
typedef struct {
	MPI_Request request;
	uint64_t value;
} sum_t;

void link_start_sum(link_t *l, sum_t *s);
int comm_start_sum(int fortran_comm, sum_t *s);
// sum_test returns 1 when done, 0 before, and -1 for an error.
int sum_test(sum_t *s);

enum { COMM_WORLD, COMM_OTHER, COMM_INTER, COMM_INVALID };
int comm_describe(int fortran_comm, int *rank, int *size);
// comm_members translates ranks into those of the world, or -1.
void comm_members(int fortran_comm, int size, int *ranks, int *members);

enum { STATE_FRESH, STATE_RUNNING, STATE_FINALIZED };
int library_state(void);
int library_start(void);
int library_has_threads(void);
int library_world_size(void);
void library_version(char *text);
void library_stop(void);
void library_abort(void);

#pragma GCC visibility pop

#endif
