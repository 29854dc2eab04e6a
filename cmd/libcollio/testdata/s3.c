/* Writes the object argv[1] in interleaved runs, reads it back, and then changes
 * a few values of it. Value i ends as i, but the first of rank r's last run as -r. */
#include "check.h"

enum { RUN = 1000, TOTAL = 6400 * RUN };

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    int count = TOTAL / ranks;
    int *values = malloc(count * sizeof(int)), *back = calloc(count, sizeof(int));
    CHECK(values && back);
    for (int i = 0; i < count; i++) values[i] = (i / RUN * ranks + rank) * RUN + i % RUN;
    MPI_Datatype runs;
    MPI_Type_vector(count / RUN, RUN, RUN * ranks, MPI_INT, &runs);
    MPI_Type_commit(&runs);

    MPI_File file;
    FAILS(MPI_File_open(WORLD, argv[1], MPI_MODE_RDONLY, MPI_INFO_NULL, &file), MPI_ERR_NO_SUCH_FILE);
    file = open_file(argv[1], NEW_FILE);
    OK(MPI_File_set_view(file, rank * RUN * sizeof(int), MPI_INT, runs, "native", MPI_INFO_NULL));
    OK(MPI_File_write_at_all(file, 0, values, count, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_read_at_all(file, 0, back, count, MPI_INT, MPI_STATUS_IGNORE)); /* with no sync before it */
    CHECK(!memcmp(values, back, count * sizeof(int)));
    OK(MPI_File_close(&file));

    FAILS(MPI_File_open(WORLD, argv[1], NEW_FILE | MPI_MODE_EXCL, MPI_INFO_NULL, &file), MPI_ERR_FILE_EXISTS);
    file = open_file(argv[1], MPI_MODE_RDWR);
    int mine = -rank, next = (rank + 1) % ranks, seen;
    OK(MPI_File_write_at(file, (TOTAL - (ranks - rank) * RUN) * sizeof(int), &mine, 1, MPI_INT, MPI_STATUS_IGNORE));
    settle(file);
    OK(MPI_File_read_at(file, (TOTAL - (ranks - next) * RUN) * sizeof(int), &seen, 1, MPI_INT, MPI_STATUS_IGNORE));
    EQUAL(seen, -next);
    OK(MPI_File_close(&file));

    MPI_Type_free(&runs);
    free(values);
    free(back);
    return MPI_Finalize();
}
