/* Times a program's own messages between two ranks, to show what thread support
 * in the MPI library, and Collio's idle server beside it, cost them.
 *
 *   pingpong [single|multiple] [FILE]
 *
 * The first argument is the thread support to ask for. FILE is created, kept open
 * during the timing, and deleted. Prints one JSON line for each message size, with
 * the median over the batches of half a round trip. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BATCHES = 21, LARGEST = 1 << 20 };
static const struct {
    int bytes, trips;
} cases[] = {{8, 20000}, {1 << 10, 10000}, {64 << 10, 1000}, {LARGEST, 50}};

static void need(int ok, const char *what) {
    if (ok) return;
    fprintf(stderr, "pingpong: %s\n", what);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static double one_way(int rank, int bytes, int trips) {
    static char message[LARGEST];
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int i = 0; i < 2 * trips; i++) {
        if (i % 2 == rank) MPI_Send(message, bytes, MPI_BYTE, 1 - rank, 0, MPI_COMM_WORLD);
        else MPI_Recv(message, bytes, MPI_BYTE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    return (MPI_Wtime() - start) / (2 * trips);
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
    const char *level = argc > 1 ? argv[1] : "single";
    int multiple = !strcmp(level, "multiple"), provided, rank, ranks;
    MPI_Init_thread(&argc, &argv, multiple ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    need(ranks == 2 && (multiple || !strcmp(level, "single")), "usage: mpirun -n 2 pingpong [single|multiple] [FILE]");
    need(!multiple || provided == MPI_THREAD_MULTIPLE, "this MPI library does not provide MPI_THREAD_MULTIPLE");

    MPI_File file = MPI_FILE_NULL;
    int mode = MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_WRONLY | MPI_MODE_DELETE_ON_CLOSE;
    need(argc < 3 || !MPI_File_open(MPI_COMM_WORLD, argv[2], mode, MPI_INFO_NULL, &file), "cannot create FILE; it must be new");

    for (size_t c = 0; c < sizeof cases / sizeof *cases; c++) {
        double seconds[BATCHES];
        for (int b = 0; b < BATCHES; b++) seconds[b] = one_way(rank, cases[c].bytes, cases[c].trips);
        qsort(seconds, BATCHES, sizeof *seconds, ascending);
        if (rank == 0)
            printf("{\"asked\":\"%s\",\"bytes\":%d,\"one_way_us\":%.3f}\n", level, cases[c].bytes, seconds[BATCHES / 2] * 1e6);
    }
    if (file != MPI_FILE_NULL) MPI_File_close(&file);
    return MPI_Finalize();
}
