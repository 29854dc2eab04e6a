/* Opens a file with advice, writes it, and prints the last rank's hints in force. */
#include "check.h"

int main(int argc, char **argv) {
    MPI_Info given, used;
    MPI_File f;
    MPI_Init(&argc, &argv);
    find_place();
    MPI_Info_create(&given);
    MPI_Info_set(given, "collio_advise", "enable");
    OK(MPI_File_open(WORLD, argv[1], NEW_FILE | MPI_MODE_DELETE_ON_CLOSE, given, &f));

    int back = -1;
    OK(MPI_File_write_at_all(f, rank * sizeof rank, &rank, 1, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_read_at_all(f, rank * sizeof rank, &back, 1, MPI_INT, MPI_STATUS_IGNORE));
    EQUAL(back, rank);

    OK(MPI_File_get_info(f, &used));
    const char *keys[] = {"cb_buffer_size", "collio_unused"};
    for (int i = 0; i < LENGTH(keys) && rank == ranks - 1; i++) {
        char value[MPI_MAX_INFO_VAL + 1];
        int found;
        MPI_Info_get(used, keys[i], MPI_MAX_INFO_VAL, value, &found);
        if (found) printf("in force: %s %s\n", keys[i], value);
    }
    OK(MPI_File_close(&f));
    MPI_Info_free(&given);
    MPI_Info_free(&used);
    return MPI_Finalize();
}
