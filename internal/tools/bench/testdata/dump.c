/* dump PATTERN BYTES SIDE RANKS: prints what workloads.c plans for each rank, as
 * int64 total, cells, calls and piece, and then the buffer. */
#define main workloads_main
#include "../../../../bench/peers/workloads.c"
#undef main

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    bytes = atol(argv[2]);
    elems = bytes / 8;
    side = atoi(argv[3]);
    ranks = atoi(argv[4]);
    for (rank = 0; rank < ranks; rank++) {
        Work w = plan(argv[1]);
        int64_t counts[] = {w.total, w.cells, w.calls, w.piece};
        fwrite(counts, sizeof counts, 1, stdout);
        fwrite(w.want, sizeof(double), w.cells, stdout);
    }
    return MPI_Finalize();
}
