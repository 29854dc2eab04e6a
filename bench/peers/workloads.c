/* The seven reference workloads, written against the MPI standard alone, so
 * that one binary times any MPI-IO library. README.md defines them.
 *
 *   workloads PATTERN FILE [REPS [BYTES [sync]]]
 *
 * BYTES scales the workloads from 128 MiB, and `sync` puts MPI_File_sync on the
 * clock after the writes, as --size and --sync do for `collio bench`.
 *
 * Prints one JSON line: median seconds for write and for read, and the largest
 * rank's peak memory. Exits 1 if a value in the file or read back is wrong. */
#include <limits.h>
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "median.h"

enum { HALO = 2, HARD = 5876, TINY = 128, MAX_REPS = 99 };
static const long REFERENCE = 128L << 20;
static const double UNUSED = -1;

static int rank, ranks, syncing;
static long bytes, elems; /* the size asked for, and in float64 */
static int side;          /* of the largest cube that fits */

/* One rank's share. File element i must hold the value i. */
typedef struct {
    const char *name;
    long total;        /* elements in the file */
    long cells;        /* elements in this rank's buffer */
    double *want;      /* the buffer's content; UNUSED in halo cells */
    int calls;         /* collective calls per open */
    int piece;         /* contig, hard, tiny: elements per call */
    int sub[3], at[3]; /* block3d, halo3d: this rank's box */
    int runs, *len;    /* irregular: this rank's runs */
    MPI_Aint *disp;
} Work;

static int is(const Work *w, const char *name) { return !strcmp(w->name, name); }

static void need(int ok, const char *what) {
    if (ok) return;
    fprintf(stderr, "workloads: rank %d: %s\n", rank, what);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static long some(long n) { return n > 0 ? n : 1; }

static void reserve(Work *w, long cells) {
    need(cells <= INT_MAX, "a rank's share passes MPI's int counts: use more ranks");
    w->cells = cells;
    w->want = malloc((cells + 1) * sizeof(double));
    need(w->want != NULL, "out of memory");
}

static void plan_box(Work *w, int halo) {
    int dims[3] = {0, 0, 0}, r = rank, m[3];
    MPI_Dims_create(ranks, 3, dims);
    need(dims[0] <= side, "more cuts than cells on an axis: raise BYTES");
    w->total = (long)side * side * side;
    for (int d = 2; d >= 0; d--) {
        int cuts = dims[2 - d]; /* most cuts on the fastest axis: two ranks already interleave */
        int c = r % cuts;
        r /= cuts;
        w->at[d] = c * side / cuts;
        w->sub[d] = (c + 1) * side / cuts - w->at[d];
        m[d] = w->sub[d] + 2 * halo;
    }
    reserve(w, (long)m[0] * m[1] * m[2]);
    for (long i = 0; i < w->cells; i++) w->want[i] = UNUSED;
    for (long z = 0; z < w->sub[0]; z++)
        for (long y = 0; y < w->sub[1]; y++)
            for (long x = 0; x < w->sub[2]; x++)
                w->want[((z + halo) * m[1] + y + halo) * m[2] + x + halo] =
                    ((z + w->at[0]) * side + y + w->at[1]) * side + x + w->at[2];
}

static uint64_t splitmix64(uint64_t k) {
    uint64_t z = (k + 1) * 0x9e3779b97f4a7c15ULL;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

/* Two passes over the same runs: the first counts, the second fills. */
static void plan_irregular(Work *w) {
    for (int fill = 0; fill < 2; fill++) {
        long cells = 0, n;
        int runs = 0;
        for (long k = 0, at = 0; at < elems; k++, at += n) {
            uint64_t h = splitmix64(k);
            n = 1 + h % 32;
            if (n > elems - at) n = elems - at;
            if ((h >> 32) % ranks != (uint64_t)rank) continue;
            if (fill) {
                w->len[runs] = n;
                w->disp[runs] = at * 8;
                for (long i = 0; i < n; i++) w->want[cells + i] = at + i;
            }
            runs++;
            cells += n;
        }
        if (fill) return;
        reserve(w, cells);
        w->runs = runs;
        w->len = malloc((runs + 1) * sizeof *w->len);
        w->disp = malloc((runs + 1) * sizeof *w->disp);
    }
}

/* Pieces are dealt to the ranks in turn, `each` to a rank. */
static void plan_dealt(Work *w, long piece, long each) {
    w->total = piece * each * ranks;
    reserve(w, piece * each);
    for (long i = 0; i < w->cells; i++)
        w->want[i] = (i / piece * ranks + rank) * piece + i % piece;
}

static Work plan(const char *name) {
    Work w = {.name = name, .total = elems, .calls = 1};
    if (is(&w, "block3d")) plan_box(&w, 0);
    else if (is(&w, "halo3d")) plan_box(&w, HALO);
    else if (is(&w, "irregular")) plan_irregular(&w);
    else if (is(&w, "cyclic")) plan_dealt(&w, 1, some(elems / 4 / ranks));
    else if (is(&w, "contig")) plan_dealt(&w, some(elems / ranks), 1), w.piece = w.cells;
    else if (is(&w, "hard")) plan_dealt(&w, w.piece = HARD, w.calls = some(elems / HARD / ranks));
    else if (is(&w, "tiny")) plan_dealt(&w, w.piece = TINY, w.calls = some(1000 * bytes / REFERENCE));
    else need(0, "unknown pattern");
    return w;
}

/* Times what an application pays: types, open, view, transfer, close. */
static double transfer(const Work *w, const char *path, double *buf, int writing) {
    MPI_Datatype file = MPI_DOUBLE, mem = MPI_DOUBLE;
    MPI_Offset disp = 0;
    int count = w->piece ? w->piece : w->cells;
    MPI_File fh;

    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    if (is(w, "block3d") || is(w, "halo3d")) {
        int whole[3] = {side, side, side};
        MPI_Type_create_subarray(3, whole, w->sub, w->at, MPI_ORDER_C, MPI_DOUBLE, &file);
    } else if (is(w, "irregular")) {
        MPI_Type_create_hindexed(w->runs, w->len, w->disp, MPI_DOUBLE, &file);
    } else if (is(w, "cyclic")) {
        MPI_Type_vector(w->cells, 1, ranks, MPI_DOUBLE, &file);
        disp = rank * 8;
    }
    if (is(w, "halo3d")) {
        int padded[3], inner[3] = {HALO, HALO, HALO};
        for (int d = 0; d < 3; d++) padded[d] = w->sub[d] + 2 * HALO;
        MPI_Type_create_subarray(3, padded, w->sub, inner, MPI_ORDER_C, MPI_DOUBLE, &mem);
        MPI_Type_commit(&mem);
        count = 1;
    }
    if (file != MPI_DOUBLE) MPI_Type_commit(&file);

    int mode = writing ? MPI_MODE_CREATE | MPI_MODE_WRONLY : MPI_MODE_RDONLY;
    need(!MPI_File_open(MPI_COMM_WORLD, path, mode, MPI_INFO_NULL, &fh), "open failed");
    need(!MPI_File_set_view(fh, disp, MPI_DOUBLE, file, "native", MPI_INFO_NULL), "set_view failed");
    for (long c = 0; c < w->calls; c++) {
        MPI_Offset at = (c * ranks + rank) * w->piece;
        double *p = buf + c * w->piece;
        need(!(writing ? MPI_File_write_at_all(fh, at, p, count, mem, MPI_STATUS_IGNORE)
                       : MPI_File_read_at_all(fh, at, p, count, mem, MPI_STATUS_IGNORE)),
             "transfer failed");
    }
    if (writing && syncing) need(!MPI_File_sync(fh), "sync failed");
    need(!MPI_File_close(&fh), "close failed");
    MPI_Barrier(MPI_COMM_WORLD);
    double seconds = MPI_Wtime() - start;

    if (file != MPI_DOUBLE) MPI_Type_free(&file);
    if (mem != MPI_DOUBLE) MPI_Type_free(&mem);
    return seconds;
}

static void check_file(const Work *w, const char *path) {
    static double block[1 << 16];
    FILE *f = fopen(path, "rb");
    need(f != NULL, "the file is missing");
    long at = 0;
    for (size_t n; (n = fread(block, 8, 1 << 16, f)) > 0;)
        for (size_t i = 0; i < n; i++) need(block[i] == at++, "wrong value in the file");
    need(at == w->total, "wrong file size");
    fclose(f);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    need(argc >= 3 && argc <= 6, "usage: workloads PATTERN FILE [REPS [BYTES [sync]]]");
    const char *path = argv[2];
    int reps = argc > 3 ? atoi(argv[3]) : 5;
    need(reps >= 1 && reps <= MAX_REPS, "REPS is 1 to 99");
    char *rest = "";
    bytes = argc > 4 ? strtol(argv[4], &rest, 10) : REFERENCE;
    need(!*rest && bytes >= 8 && bytes <= 1L << 50, "BYTES is a plain number from 8 to 2^50");
    syncing = argc > 5;
    need(!syncing || !strcmp(argv[5], "sync"), "the last argument can only be `sync`");
    elems = bytes / 8;
    while ((side + 1L) * (side + 1) * (side + 1) <= elems) side++;

    Work w = plan(argv[1]);
    double *got = malloc((w.cells + 1) * sizeof(double)), writes[MAX_REPS], reads[MAX_REPS];
    need(got != NULL, "out of memory");
    for (int r = 0; r < reps; r++) {
        if (rank == 0) unlink(path);
        writes[r] = transfer(&w, path, w.want, 1);
        for (long i = 0; i < w.cells; i++) got[i] = UNUSED;
        reads[r] = transfer(&w, path, got, 0);
        need(!memcmp(got, w.want, w.cells * sizeof(double)), "wrong value read back");
    }

    struct rusage use;
    getrusage(RUSAGE_SELF, &use);
    long peak;
    MPI_Reduce(&use.ru_maxrss, &peak, 1, MPI_LONG, MPI_MAX, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        check_file(&w, path);
        unlink(path);
        printf("{\"pattern\":\"%s\",\"ranks\":%d,\"bytes\":%ld,\"write_s\":%.6f,\"read_s\":%.6f,"
               "\"peak_rss_kib\":%ld}\n",
               w.name, ranks, w.total * 8, median(writes, reps), median(reads, reps), peak);
    }
    MPI_Finalize();
    return 0;
}
