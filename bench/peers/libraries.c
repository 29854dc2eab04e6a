/* Nine workloads on parallel HDF5, netCDF-4 and PnetCDF, written as their
 * manuals teach, with no hints but the libraries' own. README.md defines them.
 *
 *   libraries PATTERN FILE [REPS [BYTES [sync]]]
 *
 * The arguments and the JSON line are those of workloads.c. BYTES scales the
 * depth of every field from 128 MiB. Exits 1 if any value is wrong. */
#include <hdf5.h>
#include <mpi.h>
#include <netcdf.h>
#include <netcdf_par.h>
#include <pnetcdf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "median.h"

#define H5(call) handle(call, #call)
#define NC(call) need((call) == NC_NOERR, #call)
enum { MAX_REPS = 99, MAX_VARIABLES = 400, CHUNK = 32 };
enum { T, Z, Y, X, AXES };
enum { DEFLATE = 1, INDEPENDENT = 2, BATCH = 4 };
static const long REFERENCE = 128L << 20;
static const char *const axis_names[AXES] = {"time", "z", "y", "x"};

typedef void Move(const char *path, int *buf, int writing);

/* Each variable has one field of int in each step. With more than one step, time is an unlimited axis. */
static struct pattern {
    const char *name;
    Move *move, *check; /* check can read the file without MPI */
    int variables;
    long shape[AXES];
    int flags;
} p;

static int rank, ranks, syncing;
static int alone;                          /* this rank has the whole file, and uses no MPI */
static int first;                          /* the first axis that the file has: T or Z */
static long start[AXES], count[AXES], box; /* this rank's part of a field, and the cells in it */

static void need(int ok, const char *what) {
    if (ok) return;
    fprintf(stderr, "libraries: rank %d: failed: %s\n", rank, what);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static hid_t handle(hid_t id, const char *what) {
    need(id >= 0, what);
    return id;
}

static const char *variable_name(int v) {
    static char name[32];
    snprintf(name, sizeof name, "field%03d", v);
    return name;
}

static int *field(int *buf, long step, int v) { return buf + (step * p.variables + v) * box; }

static long chunk(int axis) { return axis == T ? 1 : p.shape[axis] < CHUNK ? p.shape[axis] : CHUNK; }

static hid_t hdf5_create(hid_t file, int v) {
    hsize_t now[AXES], most[AXES], chunks[AXES];
    for (int d = 0; d < AXES; d++) now[d] = most[d] = p.shape[d], chunks[d] = chunk(d);
    now[T] = 0, most[T] = H5S_UNLIMITED;
    hid_t space = H5(H5Screate_simple(AXES - first, now + first, most + first));
    hid_t layout = H5(H5Pcreate(H5P_DATASET_CREATE)), scalar = H5(H5Screate(H5S_SCALAR));
    if (first == T || p.flags & DEFLATE) H5(H5Pset_chunk(layout, AXES - first, chunks + first));
    if (p.flags & DEFLATE) H5(H5Pset_shuffle(layout)), H5(H5Pset_deflate(layout, 1));
    hid_t set = H5(H5Dcreate2(file, variable_name(v), H5T_NATIVE_INT, space, H5P_DEFAULT, layout, H5P_DEFAULT));
    hid_t attribute = H5(H5Acreate2(set, "number", H5T_NATIVE_INT, scalar, H5P_DEFAULT, H5P_DEFAULT));
    H5(H5Awrite(attribute, H5T_NATIVE_INT, &v));
    H5(H5Aclose(attribute)), H5(H5Sclose(scalar)), H5(H5Pclose(layout)), H5(H5Sclose(space));
    return set;
}

static void hdf5(const char *path, int *buf, int writing) {
    hid_t access = H5(H5Pcreate(H5P_FILE_ACCESS)), transfer = H5(H5Pcreate(H5P_DATASET_XFER)), sets[MAX_VARIABLES];
    if (!alone) H5(H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL));
    if (!alone && !(p.flags & INDEPENDENT)) H5(H5Pset_dxpl_mpio(transfer, H5FD_MPIO_COLLECTIVE));
    hid_t file = H5(writing ? H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access) : H5Fopen(path, H5F_ACC_RDONLY, access));
    hsize_t at[AXES], n[AXES], extent[AXES];
    for (int d = 0; d < AXES; d++) at[d] = start[d], n[d] = count[d], extent[d] = p.shape[d];
    hid_t memory = H5(H5Screate_simple(AXES - first, n + first, NULL));
    for (long step = 0; step < p.shape[T]; step++)
        for (int v = 0; v < p.variables; v++) {
            if (step == 0) sets[v] = writing ? hdf5_create(file, v) : H5(H5Dopen2(file, variable_name(v), H5P_DEFAULT));
            at[T] = step, extent[T] = step + 1;
            if (writing && first == T) H5(H5Dset_extent(sets[v], extent));
            hid_t space = H5(H5Dget_space(sets[v]));
            H5(H5Sselect_hyperslab(space, H5S_SELECT_SET, at + first, NULL, n + first, NULL));
            H5(writing ? H5Dwrite(sets[v], H5T_NATIVE_INT, memory, space, transfer, field(buf, step, v))
                       : H5Dread(sets[v], H5T_NATIVE_INT, memory, space, transfer, field(buf, step, v)));
            H5(H5Sclose(space));
            if (step == p.shape[T] - 1) H5(H5Dclose(sets[v]));
        }
    if (writing && syncing) H5(H5Fflush(file, H5F_SCOPE_GLOBAL));
    H5(H5Sclose(memory)), H5(H5Pclose(transfer)), H5(H5Pclose(access)), H5(H5Fclose(file));
}

static void netcdf(const char *path, int *buf, int writing) {
    int file, axes[AXES], ids[MAX_VARIABLES];
    size_t at[AXES], n[AXES];
    NC(alone     ? nc_open(path, NC_NOWRITE, &file)
       : writing ? nc_create_par(path, NC_NETCDF4 | NC_CLOBBER, MPI_COMM_WORLD, MPI_INFO_NULL, &file)
                 : nc_open_par(path, NC_NOWRITE, MPI_COMM_WORLD, MPI_INFO_NULL, &file));
    for (int d = first; d < AXES; d++) {
        at[d] = start[d], n[d] = count[d];
        if (writing) NC(nc_def_dim(file, axis_names[d], d == T ? NC_UNLIMITED : p.shape[d], &axes[d]));
    }
    for (int v = 0; v < p.variables; v++) {
        NC(writing ? nc_def_var(file, variable_name(v), NC_INT, AXES - first, axes + first, &ids[v])
                   : nc_inq_varid(file, variable_name(v), &ids[v]));
        if (writing) NC(nc_put_att_int(file, ids[v], "number", NC_INT, 1, &v));
        if (writing && p.flags & DEFLATE) NC(nc_def_var_deflate(file, ids[v], 1, 1, 1));
        if (!alone) NC(nc_var_par_access(file, ids[v], NC_COLLECTIVE));
    }
    if (writing) NC(nc_enddef(file));
    for (at[T] = 0; at[T] < (size_t)p.shape[T]; at[T]++)
        for (int v = 0; v < p.variables; v++)
            NC(writing ? nc_put_vara_int(file, ids[v], at + first, n + first, field(buf, at[T], v))
                       : nc_get_vara_int(file, ids[v], at + first, n + first, field(buf, at[T], v)));
    if (writing && syncing) NC(nc_sync(file));
    NC(nc_close(file));
}

static void pnetcdf(const char *path, int *buf, int writing) {
    int file, axes[AXES], ids[MAX_VARIABLES], requests[MAX_VARIABLES], statuses[MAX_VARIABLES];
    MPI_Offset at[AXES], n[AXES];
    NC(writing ? ncmpi_create(MPI_COMM_WORLD, path, NC_64BIT_DATA | NC_CLOBBER, MPI_INFO_NULL, &file)
               : ncmpi_open(MPI_COMM_WORLD, path, NC_NOWRITE, MPI_INFO_NULL, &file));
    for (int d = first; d < AXES; d++) {
        at[d] = start[d], n[d] = count[d];
        if (writing) NC(ncmpi_def_dim(file, axis_names[d], d == T ? NC_UNLIMITED : p.shape[d], &axes[d]));
    }
    for (int v = 0; v < p.variables; v++) {
        NC(writing ? ncmpi_def_var(file, variable_name(v), NC_INT, AXES - first, axes + first, &ids[v])
                   : ncmpi_inq_varid(file, variable_name(v), &ids[v]));
        if (writing) NC(ncmpi_put_att_int(file, ids[v], "number", NC_INT, 1, &v));
    }
    if (writing) NC(ncmpi_enddef(file));
    for (at[T] = 0; at[T] < p.shape[T]; at[T]++) {
        for (int v = 0; v < p.variables; v++) {
            int *data = field(buf, at[T], v);
            if (p.flags & BATCH)
                NC(writing ? ncmpi_iput_vara_int(file, ids[v], at + first, n + first, data, &requests[v])
                           : ncmpi_iget_vara_int(file, ids[v], at + first, n + first, data, &requests[v]));
            else
                NC(writing ? ncmpi_put_vara_int_all(file, ids[v], at + first, n + first, data)
                           : ncmpi_get_vara_int_all(file, ids[v], at + first, n + first, data));
        }
        if (p.flags & BATCH) NC(ncmpi_wait_all(file, p.variables, requests, statuses));
    }
    if (writing && syncing) NC(ncmpi_sync(file));
    NC(ncmpi_close(file));
}

static const struct pattern patterns[] = {
    {"h5-fields", hdf5, hdf5, 24, {1, 96, 96, 96}, 0},
    {"h5-many", hdf5, hdf5, MAX_VARIABLES, {1, 16, 32, 32}, 0},
    {"h5-series", hdf5, hdf5, 4, {20, 32, 64, 64}, 0},
    {"h5-deflate", hdf5, hdf5, 4, {1, 64, 144, 144}, DEFLATE},
    {"h5-indep", hdf5, hdf5, 24, {1, 64, 96, 96}, INDEPENDENT},
    {"nc4-records", netcdf, netcdf, 16, {12, 8, 64, 128}, 0},
    {"nc4-deflate", netcdf, netcdf, 4, {5, 16, 128, 128}, DEFLATE},
    {"pnc-records", pnetcdf, netcdf, 32, {8, 8, 64, 128}, 0},
    {"pnc-batch", pnetcdf, netcdf, 200, {8, 4, 32, 64}, BATCH},
};

/* Gives this rank its columns of a grid of `parts` ranks, and returns a buffer for all its fields. */
static int *decompose(int parts) {
    int cuts[2] = {0, 0};
    MPI_Dims_create(parts, 2, cuts);
    int place[2] = {rank / cuts[1], rank % cuts[1]};
    count[T] = 1, count[Z] = p.shape[Z];
    for (int i = 0, d = Y; d <= X; i++, d++) {
        need(cuts[i] <= p.shape[d], "no more cuts than cells on an axis: use fewer ranks");
        start[d] = place[i] * p.shape[d] / cuts[i];
        count[d] = (place[i] + 1) * p.shape[d] / cuts[i] - start[d];
    }
    box = count[Z] * count[Y] * count[X];
    int *buf = malloc(p.shape[T] * p.variables * box * sizeof *buf);
    need(buf != NULL, "malloc");
    return buf;
}

/* Cells are numbered by step, variable, z, y and x, and each holds its number, in 31 bits. */
enum { FILL, BLANK, CHECK };
static void values(int *buf, int action) {
    for (long plane = 0; plane < p.shape[T] * p.variables * p.shape[Z]; plane++)
        for (long y = start[Y]; y < start[Y] + count[Y]; y++)
            for (long x = start[X]; x < start[X] + count[X]; x++, buf++) {
                int want = ((plane * p.shape[Y] + y) * p.shape[X] + x) & 0x7fffffff;
                if (action == CHECK) need(*buf == want, alone ? "the file's values" : "the values read back");
                else *buf = action == FILL ? want : -1;
            }
}

static double timed(const char *path, int *buf, int writing) {
    values(buf, writing ? FILL : BLANK);
    MPI_Barrier(MPI_COMM_WORLD);
    double began = MPI_Wtime();
    p.move(path, buf, writing);
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime() - began;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    need(argc >= 3 && argc <= 6, "usage: libraries PATTERN FILE [REPS [BYTES [sync]]]");
    const char *path = argv[2];
    int reps = argc > 3 ? atoi(argv[3]) : 5;
    need(reps >= 1 && reps <= MAX_REPS, "REPS is 1 to 99");
    char *rest = "";
    long bytes = argc > 4 ? strtol(argv[4], &rest, 10) : REFERENCE;
    need(!*rest && bytes >= 8 && bytes <= 1L << 50, "BYTES is a plain number from 8 to 2^50");
    syncing = argc > 5;
    need(!syncing || !strcmp(argv[5], "sync"), "the last argument can only be `sync`");
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
        if (!strcmp(patterns[i].name, argv[1])) p = patterns[i];
    need(p.name != NULL, "a known pattern");
    if ((p.shape[Z] = p.shape[Z] * bytes / REFERENCE) < 1) p.shape[Z] = 1;
    first = p.shape[T] > 1 ? T : Z;
    H5(H5open()), NC(nc_initialize()); /* a program pays for these once, not for each file */

    int *buf = decompose(ranks);
    double writes[MAX_REPS], reads[MAX_REPS];
    for (int r = 0; r < reps; r++) {
        if (rank == 0) unlink(path);
        writes[r] = timed(path, buf, 1);
        reads[r] = timed(path, buf, 0);
        values(buf, CHECK);
    }
    free(buf);

    struct rusage use;
    getrusage(RUSAGE_SELF, &use);
    long peak;
    MPI_Reduce(&use.ru_maxrss, &peak, 1, MPI_LONG, MPI_MAX, 0, MPI_COMM_WORLD);
    if (rank == 0) { /* once more without MPI-IO, so that a fault that reading would undo cannot hide */
        alone = 1;
        values(buf = decompose(1), BLANK);
        p.check(path, buf, 0);
        values(buf, CHECK);
        free(buf);
        unlink(path);
        printf("{\"pattern\":\"%s\",\"ranks\":%d,\"bytes\":%ld,\"write_s\":%.6f,\"read_s\":%.6f,"
               "\"peak_rss_kib\":%ld}\n",
               p.name, ranks, p.shape[T] * p.variables * box * (long)sizeof *buf, median(writes, reps), median(reads, reps), peak);
    }
    MPI_Finalize();
    return 0;
}
