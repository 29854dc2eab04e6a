//go:build mpi

/* Requests for the nonblocking calls, and the calls that complete them.
 *
 * They are generalized requests, so the host waits for them among its own. But
 * it would give their errors to the handler of MPI_COMM_WORLD, which ends the job
 * by default, and the standard wants the file's. So the host is told of no
 * error, and the wrappers below report it once the host's call has returned. */
#include <sched.h>
#include <stdatomic.h>

#include "collio.h"
#include "guest.h"

struct collio_request {
    MPI_Request handle;
    int slot;
    struct collio_result result;
    atomic_bool reported; /* the program has been given the error */
    atomic_int owners;    /* the transfer and the program, which may free it first */
};

static atomic_int under_way; /* requests that are not complete */

/* In MPI_SOURCE, which no rank can equal, this marks an error code in MPI_TAG.
 * The host copies those two fields faithfully, but has rules for MPI_ERROR. */
enum { FAILED = -0x10fa11ed };

/* The first failed request that the host's current call has completed. */
static COLLIO_THREAD_LOCAL struct { int slot, code; } failure;

void collio_set_status(MPI_Status *status, MPI_Count bytes) {
    /* Both libraries keep a count of bytes, from which they answer for any datatype. */
    PMPI_Status_set_elements_x(status, MPI_BYTE, bytes);
    PMPI_Status_set_cancelled(status, 0);
}

static int query(void *state, MPI_Status *status) {
    struct collio_request *request = state;
    int code = request->result.code;
    if (code) request->reported = 1;
    collio_set_status(status, request->result.bytes);
    status->MPI_SOURCE = code ? FAILED : MPI_ANY_SOURCE;
    status->MPI_TAG = code ? code : MPI_ANY_TAG;
    status->MPI_ERROR = MPI_SUCCESS;
    if (code && !failure.code) {
        failure.slot = request->slot;
        failure.code = code;
    }
    return MPI_SUCCESS;
}

/* No call can return the error of a request that was freed, so MPI makes it fatal. */
static int release(void *state) {
    struct collio_request *request = state;
    if (atomic_fetch_sub(&request->owners, 1) != 1) return MPI_SUCCESS;
    if (request->result.code && !request->reported)
        collio_end_job("the failure of a request that was freed", request->result.code);
    free(request);
    return MPI_SUCCESS;
}

/* A transfer that has begun runs to its end, and its status says "not cancelled". */
static int cancel(void *state, int complete) {
    (void)state, (void)complete;
    return MPI_SUCCESS;
}

struct collio_request *collio_request_start(int slot, MPI_Request *handle) {
    struct collio_request *request = malloc(sizeof *request);
    if (!request) return NULL;
    *request = (struct collio_request){.slot = slot, .owners = 2};
    if (PMPI_Grequest_start(query, release, cancel, request, &request->handle) != MPI_SUCCESS) {
        free(request);
        return NULL;
    }
    under_way++;
    *handle = request->handle;
    return request;
}

void collio_request_complete(struct collio_request *request, struct collio_result result) {
    request->result = result;
    PMPI_Grequest_complete(request->handle);
    under_way--;
    release(request);
}

static void unmark(MPI_Status *status) {
    status->MPI_ERROR = status->MPI_TAG;
    status->MPI_SOURCE = MPI_ANY_SOURCE;
    status->MPI_TAG = MPI_ANY_TAG;
}

static int fail_one(MPI_Status *status) {
    if (status != MPI_STATUS_IGNORE) unmark(status);
    return collio_raise(failure.slot, failure.code);
}

/* code is what the host returned, which says whether it has set MPI_ERROR. */
static int fail_some(int code, int count, MPI_Status statuses[]) {
    for (int i = 0; statuses != MPI_STATUSES_IGNORE && i < count; i++) {
        if (statuses[i].MPI_SOURCE == FAILED) unmark(&statuses[i]);
        else if (code == MPI_SUCCESS) statuses[i].MPI_ERROR = MPI_SUCCESS;
    }
    collio_raise(failure.slot, failure.code);
    return MPI_ERR_IN_STATUS;
}

#define HOST(call) (failure.code = MPI_SUCCESS, collio_host.call)

/* The host waits by spinning, which takes half of a bound rank's core from the
 * very transfer that it waits for. So while there is one, a wait is a series of
 * tests that give way. That also avoids a fault of MPICH 4.0, whose MPI_Waitall
 * fails an assertion on an incomplete generalized request beside a null one. */
#define TEST_WHILE_UNDER_WAY(test, finished) \
    for (; under_way > 0; sched_yield()) { \
        int tested = collio_##test; \
        if (tested != MPI_SUCCESS || (finished)) return tested; \
    }

int collio_Wait(MPI_Request *request, MPI_Status *status) {
    int flag;
    TEST_WHILE_UNDER_WAY(Test(request, &flag, status), flag)
    int code = HOST(Wait(request, status));
    return failure.code ? fail_one(status) : code;
}

int collio_Test(MPI_Request *request, int *flag, MPI_Status *status) {
    int code = HOST(Test(request, flag, status));
    return failure.code && *flag ? fail_one(status) : code;
}

int collio_Request_get_status(MPI_Request request, int *flag, MPI_Status *status) {
    int code = HOST(Request_get_status(request, flag, status));
    return failure.code && *flag ? fail_one(status) : code;
}

int collio_Waitany(int count, MPI_Request requests[], int *index, MPI_Status *status) {
    int flag;
    TEST_WHILE_UNDER_WAY(Testany(count, requests, index, &flag, status), flag)
    int code = HOST(Waitany(count, requests, index, status));
    return failure.code ? fail_one(status) : code;
}

int collio_Testany(int count, MPI_Request requests[], int *index, int *flag, MPI_Status *status) {
    int code = HOST(Testany(count, requests, index, flag, status));
    return failure.code && *flag ? fail_one(status) : code;
}

int collio_Waitall(int count, MPI_Request requests[], MPI_Status *statuses) {
    int flag;
    TEST_WHILE_UNDER_WAY(Testall(count, requests, &flag, statuses), flag)
    int code = HOST(Waitall(count, requests, statuses));
    return failure.code ? fail_some(code, count, statuses) : code;
}

int collio_Testall(int count, MPI_Request requests[], int *flag, MPI_Status *statuses) {
    int code = HOST(Testall(count, requests, flag, statuses));
    return failure.code && (*flag || code != MPI_SUCCESS) ? fail_some(code, count, statuses) : code;
}

int collio_Waitsome(int count, MPI_Request requests[], int *done, int indices[], MPI_Status *statuses) {
    TEST_WHILE_UNDER_WAY(Testsome(count, requests, done, indices, statuses), *done != 0)
    int code = HOST(Waitsome(count, requests, done, indices, statuses));
    return failure.code ? fail_some(code, *done, statuses) : code;
}

int collio_Testsome(int count, MPI_Request requests[], int *done, int indices[], MPI_Status *statuses) {
    int code = HOST(Testsome(count, requests, done, indices, statuses));
    return failure.code ? fail_some(code, *done, statuses) : code;
}
