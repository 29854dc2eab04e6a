/* Parallel HDF5: each layout, collectively and independently. */
#include "check.h"

#include <hdf5.h>

#define H5(call) CHECK((call) >= 0)

/* An independent transfer is a call for each element, which takes milliseconds on some file systems. */
#ifndef ROWS
#define ROWS 50
#endif
enum { COLUMNS = 33 };
enum { CONTIGUOUS, CHUNKED, COMPRESSED, LAYOUTS };

static void transfer(hid_t file, int layout, int collective, int writing) {
    static double mine[ROWS][COLUMNS], got[ROWS][COLUMNS];
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) mine[i][j] = 1000 * i + j * ranks + rank + 0.25 * layout, got[i][j] = -1;

    hsize_t whole[] = {ROWS, COLUMNS * ranks}, part[] = {ROWS, COLUMNS};
    hid_t in_file = H5Screate_simple(2, whole, NULL), in_memory = H5Screate_simple(2, part, NULL);
    hid_t creation = H5Pcreate(H5P_DATASET_CREATE), how = H5Pcreate(H5P_DATASET_XFER);
    if (layout != CONTIGUOUS) H5(H5Pset_chunk(creation, 2, (hsize_t[]){ROWS < 16 ? ROWS : 16, 24}));
    if (layout == COMPRESSED) H5(H5Pset_deflate(creation, 4));
    H5(H5Pset_dxpl_mpio(how, collective ? H5FD_MPIO_COLLECTIVE : H5FD_MPIO_INDEPENDENT));

    char name[32];
    snprintf(name, sizeof name, "layout %d, collective %d", layout, collective);
    hid_t dataset = writing ? H5Dcreate2(file, name, H5T_NATIVE_DOUBLE, in_file, H5P_DEFAULT, creation, H5P_DEFAULT)
                            : H5Dopen2(file, name, H5P_DEFAULT);
    H5(dataset);
    H5(H5Sselect_hyperslab(in_file, H5S_SELECT_SET, (hsize_t[]){0, rank}, (hsize_t[]){1, ranks}, part, NULL));
    if (writing) {
        H5(H5Dwrite(dataset, H5T_NATIVE_DOUBLE, in_memory, in_file, how, mine));
    } else {
        H5(H5Dread(dataset, H5T_NATIVE_DOUBLE, in_memory, in_file, how, got));
        CHECK(!memcmp(got, mine, sizeof mine));
    }
    H5(H5Dclose(dataset) | H5Pclose(how) | H5Pclose(creation) | H5Sclose(in_memory) | H5Sclose(in_file));
}

/* Points in falling order, while the last rank selects nothing. */
static void transfer_points(hid_t file, int writing) {
    enum { POINTS = 40 };
    hsize_t places[POINTS], all = 3 * POINTS * ranks, some = POINTS;
    int mine[POINTS], got[POINTS], idle = rank == ranks - 1;
    for (int i = 0; i < POINTS; i++) mine[i] = places[i] = 3 * ((POINTS - 1 - i) * ranks + rank) + i % 3;

    hid_t in_file = H5Screate_simple(1, &all, NULL), in_memory = H5Screate_simple(1, &some, NULL);
    hid_t creation = H5Pcreate(H5P_DATASET_CREATE), how = H5Pcreate(H5P_DATASET_XFER);
    H5(H5Pset_fill_value(creation, H5T_NATIVE_INT, &(int){-7}));
    H5(H5Pset_dxpl_mpio(how, H5FD_MPIO_COLLECTIVE));
    hid_t dataset = writing ? H5Dcreate2(file, "points", H5T_NATIVE_INT, in_file, H5P_DEFAULT, creation, H5P_DEFAULT)
                            : H5Dopen2(file, "points", H5P_DEFAULT);
    H5(dataset);
    if (idle) H5(H5Sselect_none(in_file) | H5Sselect_none(in_memory));
    else H5(H5Sselect_elements(in_file, H5S_SELECT_SET, POINTS, places));
    if (writing) {
        H5(H5Dwrite(dataset, H5T_NATIVE_INT, in_memory, in_file, how, mine));
    } else {
        H5(H5Dread(dataset, H5T_NATIVE_INT, in_memory, in_file, how, got));
        CHECK(idle || !memcmp(got, mine, sizeof mine));
    }
    H5(H5Dclose(dataset) | H5Pclose(how) | H5Pclose(creation) | H5Sclose(in_memory) | H5Sclose(in_file));
}

static void transfer_all(hid_t file, int writing) {
    H5(file);
    transfer_points(file, writing);
    for (int layout = 0; layout < LAYOUTS; layout++) {
        transfer(file, layout, 1, writing);
        if (layout != COMPRESSED) transfer(file, layout, 0, writing); /* HDF5 compresses only collectively */
    }
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5(H5Pset_fapl_mpio(access, WORLD, MPI_INFO_NULL));
    H5(H5Pset_coll_metadata_write(access, 1));

    hid_t file = H5Fcreate("closed.h5", H5F_ACC_TRUNC, H5P_DEFAULT, access);
    transfer_all(file, 1);
    H5(H5Fclose(file));
    file = H5Fopen("closed.h5", H5F_ACC_RDONLY, access);
    transfer_all(file, 0);
    H5(H5Fclose(file));

    /* HDF5 flushes and closes this one from within MPI_Finalize. */
    transfer_all(H5Fcreate("abandoned.h5", H5F_ACC_TRUNC, H5P_DEFAULT, access), 1);
    H5(H5Pclose(access));
    return MPI_Finalize();
}
