/* Times single small calls, on any MPI-IO library.
 *
 *   mpirun -n 2 calls FILE
 *
 * Prints the microseconds that each takes on the slowest rank: the median of 9 rounds. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include "../peers/median.h"

enum { BYTES = 256, CALLS = 2000, ROUNDS = 9 };

static int rank, ranks;
static MPI_File file;
static char data[BYTES], own_name[4200];

static MPI_Offset place(int i) { return ((MPI_Offset)i * ranks + rank) * BYTES; }

static void write_at(int i) { MPI_File_write_at(file, place(i), data, BYTES, MPI_BYTE, MPI_STATUS_IGNORE); }
static void read_at_all(int i) { MPI_File_read_at_all(file, place(i), data, BYTES, MPI_BYTE, MPI_STATUS_IGNORE); }
static void set_view(int i) { MPI_File_set_view(file, place(i), MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL); }
static void write_shared(int i) { (void)i, MPI_File_write_shared(file, data, BYTES, MPI_BYTE, MPI_STATUS_IGNORE); }
static void write_ordered(int i) { (void)i, MPI_File_write_ordered(file, data, BYTES, MPI_BYTE, MPI_STATUS_IGNORE); }

static void iwrite_at(int i) {
    MPI_Request request;
    MPI_File_iwrite_at(file, place(i), data, BYTES, MPI_BYTE, &request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
}

static void open_write_close(int i) {
    MPI_File own;
    MPI_File_open(MPI_COMM_SELF, own_name, MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &own);
    MPI_File_write_at(own, place(i), data, BYTES, MPI_BYTE, MPI_STATUS_IGNORE);
    MPI_File_close(&own);
}

static void time_call(const char *name, void (*call)(int)) {
    double times[ROUNDS];
    for (int round = 0; round < ROUNDS; round++) {
        MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL);
        MPI_Barrier(MPI_COMM_WORLD);
        double start = MPI_Wtime();
        for (int i = 0; i < CALLS; i++) call(i);
        times[round] = (MPI_Wtime() - start) / CALLS * 1e6;
    }
    MPI_Allreduce(MPI_IN_PLACE, times, ROUNDS, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    if (rank == 0) printf("%-17s %7.1f\n", name, median(times, ROUNDS));
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (argc != 2) {
        fputs("usage: calls FILE\n", stderr);
        MPI_Abort(MPI_COMM_WORLD, 2);
    }
    snprintf(own_name, sizeof own_name, "%s.%d", argv[1], rank);
    MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
    MPI_File_open(MPI_COMM_WORLD, argv[1], MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_RDWR | MPI_MODE_DELETE_ON_CLOSE, MPI_INFO_NULL, &file);
    time_call("write_at", write_at);
    time_call("read_at_all", read_at_all);
    time_call("set_view", set_view);
    time_call("iwrite_at", iwrite_at);
    time_call("write_shared", write_shared);
    time_call("write_ordered", write_ordered);
    time_call("open_write_close", open_write_close);
    MPI_File_set_atomicity(file, 1);
    time_call("atomic_write_at", write_at);
    MPI_File_close(&file);
    MPI_File_delete(own_name, MPI_INFO_NULL);
    return MPI_Finalize();
}
