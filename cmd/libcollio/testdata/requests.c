/* Completes file requests, mixed with messages, in every way that MPI has. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "check.h"

enum { N = 100, TAG = 7, LIMIT = 1 << 28 };
enum { RECEIVE, TRANSFER, SEND, NOTHING, COLLECTIVE, REQUESTS };
enum { WAIT, TEST, GET_STATUS, WAITANY, TESTANY, WAITALL, TESTALL, WAITSOME, TESTSOME, FORMS };
static const char *const forms[] = {"Wait", "Test", "Request_get_status", "Waitany", "Testany",
                                    "Waitall", "Testall", "Waitsome", "Testsome"};

static int handled;
static void count_error(MPI_File *file, int *code, ...) { handled += class_of(*code) == MPI_ERR_NO_SPACE; }

/* Completes some of the requests. Returns what the call did, and says which they were. */
static int complete_some(int form, MPI_Request r[], int *count, int which[], MPI_Status *statuses) {
    MPI_Status *one = statuses == MPI_STATUSES_IGNORE ? MPI_STATUS_IGNORE : statuses;
    int first = 0, code;
    while (r[first] == MPI_REQUEST_NULL) first++;
    *count = 1, which[0] = first;
    switch (form) {
    case WAIT: return MPI_Wait(&r[first], one);
    case TEST: return MPI_Test(&r[first], count, one);
    case GET_STATUS:
        code = MPI_Request_get_status(r[first], count, one);
        if (*count) MPI_Request_free(&r[first]);
        return code;
    case WAITANY: return MPI_Waitany(REQUESTS, r, which, one);
    case TESTANY: return MPI_Testany(REQUESTS, r, which, count, one);
    case WAITSOME: return MPI_Waitsome(REQUESTS, r, count, which, statuses);
    case TESTSOME: return MPI_Testsome(REQUESTS, r, count, which, statuses);
    }
    code = form == WAITALL ? MPI_Waitall(REQUESTS, r, statuses) : MPI_Testall(REQUESTS, r, count, statuses);
    *count *= REQUESTS;
    for (int i = 0; i < REQUESTS; i++) which[i] = i;
    return code;
}

static void mixed(MPI_File f, int form, int fail, int ignore) {
    static int data[N];
    int from = (rank + ranks - 1) % ranks, received = -1, failures = 0;
    MPI_Request r[REQUESTS] = {[NOTHING] = MPI_REQUEST_NULL};
    MPI_Irecv(&received, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &r[RECEIVE]);
    OK(MPI_File_iwrite_at(f, fail ? LIMIT : rank * sizeof data, data, N, MPI_INT, &r[TRANSFER]));
    MPI_Isend(&rank, 1, MPI_INT, (rank + 1) % ranks, TAG, WORLD, &r[SEND]);
    OK(MPI_File_iwrite_at_all(f, (ranks + rank) * sizeof data, data, N / 2, MPI_INT, &r[COLLECTIVE]));

    handled = 0;
    for (int left = REQUESTS; left;) {
        MPI_Status s[REQUESTS];
        int count, which[REQUESTS], bad = 0;
        int code = complete_some(form, r, &count, which, ignore ? MPI_STATUSES_IGNORE : s);
        for (int i = 0; i < count; i++) bad |= fail && which[i] == TRANSFER;
        failures += bad;
        FAILS(code, !bad ? MPI_SUCCESS : form >= WAITALL ? MPI_ERR_IN_STATUS : MPI_ERR_NO_SPACE);
        for (int i = 0; i < count && !ignore; i++) {
            if (bad) FAILS(s[i].MPI_ERROR, which[i] == TRANSFER ? MPI_ERR_NO_SPACE : MPI_SUCCESS);
            if (which[i] == RECEIVE) CHECK(s[i].MPI_SOURCE == from && s[i].MPI_TAG == TAG);
            if (which[i] == TRANSFER) EQUAL(count_of(&s[i], MPI_INT), fail ? 0 : N);
            if (which[i] == COLLECTIVE) EQUAL(count_of(&s[i], MPI_INT), N / 2);
        }
        left = 0;
        for (int i = 0; i < REQUESTS; i++) left += r[i] != MPI_REQUEST_NULL;
    }
    CHECK(received == from && failures == fail && handled == fail);
    MPI_Barrier(WORLD);
}

/* No rank calls MPI between starting the write and seeing all of it in the file. */
static void unattended(void) {
    enum { EACH = 1 << 18 };
    int *mine = malloc(EACH * sizeof *mine), *all = malloc(ranks * EACH * sizeof *all);
    for (int i = 0; i < EACH; i++) mine[i] = 1 + i * ranks + rank;
    MPI_File f = open_file("unattended", NEW_FILE);
    MPI_Datatype tile;
    MPI_Type_create_resized(MPI_INT, 0, 4 * ranks, &tile);
    MPI_Type_commit(&tile);
    OK(MPI_File_set_view(f, 4 * rank, MPI_INT, tile, "native", MPI_INFO_NULL));
    MPI_Type_free(&tile);

    MPI_Request request;
    OK(MPI_File_iwrite_all(f, mine, EACH, MPI_INT, &request));
    for (int right = 0, tries = 0; right < ranks * EACH; tries++) {
        CHECK(tries < 6000);
        usleep(10000);
        int have = slurp("unattended", all, ranks * EACH * sizeof *all) / sizeof *all;
        for (right = 0; right < have && all[right] == 1 + right;) right++;
    }
    OK(MPI_Wait(&request, MPI_STATUS_IGNORE));
    OK(MPI_File_close(&f));
    free(mine);
    free(all);
}

static void abandoned(void) {
    MPI_File f = open_file("abandoned", NEW_FILE);
    MPI_Request request;
    MPI_Status status;
    int cancelled, got[2 * N];
    OK(MPI_File_iwrite_at(f, 8 * rank, &rank, 1, MPI_INT, &request));
    MPI_Cancel(&request);
    OK(MPI_Wait(&request, &status));
    MPI_Test_cancelled(&status, &cancelled);
    CHECK(!cancelled);
    OK(MPI_File_iwrite_at(f, 8 * rank + 4, &rank, 1, MPI_INT, &request));
    MPI_Request_free(&request);
    OK(MPI_File_close(&f));
    EQUAL(slurp("abandoned", got, sizeof got), 8 * ranks);
    for (int i = 0; i < 2 * ranks; i++) EQUAL(got[i], i / 2);
}

static void limit_file_size(void) {
    signal(SIGXFSZ, SIG_IGN);
    CHECK(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){LIMIT, LIMIT}));
}

/* Frees the request of a write that fails: at once, or after the transfer has ended. */
static int lost(int late) {
    MPI_File f = open_file("lost", NEW_FILE);
    MPI_Request request;
    limit_file_size();
    if (rank == 0) OK(MPI_File_iwrite_at(f, LIMIT, &rank, 1, MPI_INT, &request));
    if (late) OK(MPI_File_sync(f));
    if (rank == 0) MPI_Request_free(&request);
    OK(MPI_File_close(&f));
    return MPI_Finalize();
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    if (argc > 1) return lost(!strcmp(argv[1], "late"));
    unattended();
    abandoned();

    /* A write past the limit fails as on a full disk. MPI_COMM_WORLD's handler stays fatal. */
    MPI_File f = open_file("mixed", NEW_FILE);
    MPI_Errhandler handler;
    OK(MPI_File_create_errhandler(count_error, &handler));
    OK(MPI_File_set_errhandler(f, handler));
    MPI_Errhandler_free(&handler);
    limit_file_size();
    for (int form = 0; form < FORMS; form++) {
        context = forms[form];
        for (int variant = 0; variant < 4; variant++) mixed(f, form, variant & 1, variant >> 1);
    }
    OK(MPI_File_close(&f));
    return MPI_Finalize();
}
