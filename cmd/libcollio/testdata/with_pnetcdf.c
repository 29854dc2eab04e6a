/* PnetCDF: fixed and record variables, by blocking, nonblocking and independent calls. */
#include "check.h"

#include <pnetcdf.h>

static void check_nc(int line, const char *what, int code) {
    if (code != NC_NOERR) failed(line, what, ncmpi_strerror(code));
}
#define NC(call) check_nc(__LINE__, #call, call)

enum { RECORDS = 4, ROWS = 10, COLUMNS = 7, CELLS = ROWS * COLUMNS };
static double heat[RECORDS][CELLS], heat_back[RECORDS][CELLS];
static int mask[RECORDS][CELLS], mask_back[RECORDS][CELLS];

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    for (int r = 0; r < RECORDS; r++)
        for (int i = 0; i < CELLS; i++) heat[r][i] = 0.5 + (mask[r][i] = 10000 * r + 100 * rank + i);

    int nc, axes[3], heat_id, mask_id, fixed_id, owner_id, requests[2 * RECORDS], statuses[2 * RECORDS];
    NC(ncmpi_create(WORLD, "climate.nc", NC_CLOBBER | NC_64BIT_DATA, MPI_INFO_NULL, &nc));
    NC(ncmpi_set_fill(nc, NC_FILL, NULL));
    NC(ncmpi_def_dim(nc, "time", NC_UNLIMITED, &axes[0]));
    NC(ncmpi_def_dim(nc, "y", ROWS, &axes[1]));
    NC(ncmpi_def_dim(nc, "x", COLUMNS * ranks, &axes[2]));
    NC(ncmpi_def_var(nc, "heat", NC_DOUBLE, 3, axes, &heat_id));
    NC(ncmpi_def_var(nc, "mask", NC_INT, 3, axes, &mask_id));
    NC(ncmpi_def_var(nc, "fixed", NC_INT, 2, axes + 1, &fixed_id));
    NC(ncmpi_def_var(nc, "owner", NC_INT, 1, axes + 2, &owner_id));
    NC(ncmpi_enddef(nc));

    MPI_Offset start[] = {0, 0, COLUMNS * rank}, one[] = {1, ROWS, COLUMNS}, all[] = {RECORDS, ROWS, COLUMNS};
    MPI_Offset dealt[] = {0, rank}, stride[] = {1, ranks};
    NC(ncmpi_put_vars_int_all(nc, fixed_id, dealt, one + 1, stride, mask[0]));
    for (int r = 0; r < RECORDS; r++) {
        start[0] = r;
        NC(ncmpi_iput_vara_double(nc, heat_id, start, one, heat[r], &requests[2 * r]));
        NC(ncmpi_iput_vara_int(nc, mask_id, start, one, mask[r], &requests[2 * r + 1]));
    }
    NC(ncmpi_wait_all(nc, 2 * RECORDS, requests, statuses));
    for (int i = 0; i < 2 * RECORDS; i++) NC(statuses[i]);
    NC(ncmpi_begin_indep_data(nc));
    NC(ncmpi_put_vara_int(nc, owner_id, start + 2, one + 2, mask[1]));
    NC(ncmpi_end_indep_data(nc));

    /* A header that outgrows its room makes PnetCDF move all the data. */
    static char history[3000];
    memset(history, 'h', sizeof history);
    NC(ncmpi_redef(nc));
    NC(ncmpi_put_att_text(nc, NC_GLOBAL, "history", sizeof history, history));
    NC(ncmpi_enddef(nc));
    NC(ncmpi_close(nc));

    EQUAL(ncmpi_create(WORLD, "climate.nc", NC_NOCLOBBER, MPI_INFO_NULL, &nc), NC_EEXIST);
    NC(ncmpi_open(WORLD, "climate.nc", NC_NOWRITE, MPI_INFO_NULL, &nc));
    start[0] = 0;
    NC(ncmpi_get_vara_double_all(nc, heat_id, start, all, heat_back[0]));
    NC(ncmpi_iget_vara_int(nc, mask_id, start, all, mask_back[0], requests));
    NC(ncmpi_wait_all(nc, 1, requests, statuses));
    CHECK(!memcmp(heat_back, heat, sizeof heat) && !memcmp(mask_back, mask, sizeof mask));
    NC(ncmpi_close(nc));
    return MPI_Finalize();
}
