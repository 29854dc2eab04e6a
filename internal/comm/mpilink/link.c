//go:build mpi

#include "link.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { FRAME_TAG = 0 };

static void *resize(void *p, size_t bytes) {
	if ((p = realloc(p, bytes)) == NULL) {
		fputs("collio: out of memory\n", stderr);
		library_abort();
	}
	return p;
}

static MPI_Request *add_request(link_t *l, int owner) {
	if (l->count == l->capacity) {
		size_t n = l->capacity = 2 * l->capacity + 16;
		l->requests = resize(l->requests, n * sizeof *l->requests);
		l->owners = resize(l->owners, n * sizeof *l->owners);
		l->statuses = resize(l->statuses, n * sizeof *l->statuses);
		l->finished = resize(l->finished, n * sizeof *l->finished);
	}
	l->owners[l->count] = owner;
	return &l->requests[l->count++];
}

// host_leader asks only once: the call blocks, and MPI spins in it even when
// ranks share cores.
static int host_leader(MPI_Comm comm) {
	static int leader = -1;
	if (leader >= 0)
		return leader;
	MPI_Comm host;
	MPI_Group all, near;
	int first = 0;
	PMPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &host);
	PMPI_Comm_group(comm, &all);
	PMPI_Comm_group(host, &near);
	PMPI_Group_translate_ranks(near, 1, &first, all, &leader);
	PMPI_Group_free(&near);
	PMPI_Group_free(&all);
	PMPI_Comm_free(&host);
	return leader;
}

link_t *link_open(int frame_capacity) {
	link_t *l = resize(NULL, sizeof *l);
	*l = (link_t){.frame = resize(NULL, frame_capacity), .frame_capacity = frame_capacity};
	*add_request(l, -1) = MPI_REQUEST_NULL;

	PMPI_Comm_dup(MPI_COMM_WORLD, &l->comm);
	PMPI_Comm_set_errhandler(l->comm, MPI_ERRORS_ARE_FATAL);
	PMPI_Comm_rank(l->comm, &l->rank);
	PMPI_Comm_size(l->comm, &l->size);

	int *bound, found, length;
	PMPI_Comm_get_attr(MPI_COMM_WORLD, MPI_TAG_UB, &bound, &found);
	l->tag_bound = found ? *bound : 32767;
	PMPI_Get_processor_name(l->host, &length);
	l->leader = host_leader(l->comm);
	return l;
}

void link_close(link_t *l) {
	// Satisfying the last receive works on every MPI; cancelling it may not.
	if (l->requests[0] != MPI_REQUEST_NULL) {
		PMPI_Send(l, 0, MPI_BYTE, l->rank, FRAME_TAG, l->comm);
		PMPI_Wait(&l->requests[0], MPI_STATUS_IGNORE);
	}
	PMPI_Comm_free(&l->comm);
	free(l->requests);
	free(l->owners);
	free(l->statuses);
	free(l->finished);
	free(l->frame);
	free(l);
}

int link_post(link_t *l, int to, void *frame, int length, int owner) {
	MPI_Request request;
	int left;
	PMPI_Isend(frame, length, MPI_BYTE, to, FRAME_TAG, l->comm, &request);
	PMPI_Test(&request, &left, MPI_STATUS_IGNORE);
	if (!left)
		*add_request(l, owner) = request;
	return left;
}

void link_start(link_t *l, bool sending, int peer, int tag, uintptr_t address, int length, int owner) {
	if (sending)
		PMPI_Issend((void *)address, length, MPI_BYTE, peer, tag, l->comm, add_request(l, owner));
	else
		PMPI_Irecv((void *)address, length, MPI_BYTE, peer, tag, l->comm, add_request(l, owner));
}

int link_poll(link_t *l) {
	if (l->requests[0] == MPI_REQUEST_NULL)
		PMPI_Irecv(l->frame, l->frame_capacity, MPI_BYTE, MPI_ANY_SOURCE, FRAME_TAG, l->comm, &l->requests[0]);

	int done, finished = 0;
	if (l->count == 1) {
		PMPI_Test(l->requests, &done, l->statuses);
		done = done != 0;
		l->finished[0] = 0;
	} else {
		PMPI_Testsome(l->count, l->requests, &done, l->finished, l->statuses);
	}

	l->frame_length = -1;
	for (int i = 0; i < done; i++) {
		int index = l->finished[i];
		if (index == 0) {
			l->frame_from = l->statuses[i].MPI_SOURCE;
			PMPI_Get_count(&l->statuses[i], MPI_BYTE, &l->frame_length);
		} else {
			l->finished[finished++] = l->owners[index];
		}
	}
	if (finished > 0) {
		int kept = 1;
		for (int i = 1; i < l->count; i++) {
			if (l->requests[i] != MPI_REQUEST_NULL) {
				l->requests[kept] = l->requests[i];
				l->owners[kept++] = l->owners[i];
			}
		}
		l->count = kept;
	}
	return finished;
}

static int start_sum(MPI_Comm comm, sum_t *s) {
	return PMPI_Iallreduce(MPI_IN_PLACE, &s->value, 1, MPI_UINT64_T, MPI_SUM, comm, &s->request) == MPI_SUCCESS;
}

void link_start_sum(link_t *l, sum_t *s) { start_sum(l->comm, s); }

int comm_start_sum(int fortran_comm, sum_t *s) { return start_sum(PMPI_Comm_f2c(fortran_comm), s); }

int sum_test(sum_t *s) {
	int done;
	return PMPI_Test(&s->request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS ? done != 0 : -1;
}

int comm_describe(int fortran_comm, int *rank, int *size) {
	MPI_Comm comm = PMPI_Comm_f2c(fortran_comm);
	int inter, likeness;
	if (comm == MPI_COMM_NULL || PMPI_Comm_test_inter(comm, &inter) != MPI_SUCCESS)
		return COMM_INVALID;
	if (inter)
		return COMM_INTER;
	PMPI_Comm_rank(comm, rank);
	PMPI_Comm_size(comm, size);
	PMPI_Comm_compare(comm, MPI_COMM_WORLD, &likeness);
	return likeness == MPI_IDENT || likeness == MPI_CONGRUENT ? COMM_WORLD : COMM_OTHER;
}

void comm_members(int fortran_comm, int size, int *ranks, int *members) {
	MPI_Group group, world;
	PMPI_Comm_group(PMPI_Comm_f2c(fortran_comm), &group);
	PMPI_Comm_group(MPI_COMM_WORLD, &world);
	PMPI_Group_translate_ranks(group, size, ranks, world, members);
	PMPI_Group_free(&world);
	PMPI_Group_free(&group);
	for (int i = 0; i < size; i++)
		if (members[i] == MPI_UNDEFINED)
			members[i] = -1;
}

int library_state(void) {
	int started, finalized;
	PMPI_Initialized(&started);
	PMPI_Finalized(&finalized);
	return finalized ? STATE_FINALIZED : started ? STATE_RUNNING : STATE_FRESH;
}

int library_start(void) {
	int provided;
	return PMPI_Init_thread(NULL, NULL, MPI_THREAD_MULTIPLE, &provided) == MPI_SUCCESS;
}

int library_has_threads(void) {
	int level;
	PMPI_Query_thread(&level);
	return level == MPI_THREAD_MULTIPLE;
}

int library_world_size(void) {
	int size;
	PMPI_Comm_size(MPI_COMM_WORLD, &size);
	return size;
}

void library_version(char *text) {
	int length;
	PMPI_Get_library_version(text, &length);
}

void library_stop(void) { PMPI_Finalize(); }

void library_abort(void) {
	usleep(100000); /* launchers drop the output that they have not yet forwarded */
	PMPI_Abort(MPI_COMM_WORLD, 1);
	_Exit(1);
}
