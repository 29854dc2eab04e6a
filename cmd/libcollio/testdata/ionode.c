/* Writes and reads the file argv[1] in interleaved runs. Given a process id as
 * well, it then kills that I/O node, and every rank must outlive the error. */
#include "check.h"

#include <signal.h>

enum { RUN = 100, RUNS = 3000, COUNT = RUN * RUNS };

int main(int argc, char **argv) {
    static int values[COUNT], back[COUNT];
    MPI_Init(&argc, &argv);
    signal(SIGPIPE, SIG_DFL); /* a launcher may have left it ignored */
    find_place();
    for (int i = 0; i < COUNT; i++) values[i] = (i / RUN * ranks + rank) * RUN + i % RUN;
    MPI_Datatype runs;
    MPI_Type_vector(RUNS, RUN, RUN * ranks, MPI_INT, &runs);
    MPI_Type_commit(&runs);

    MPI_File file = open_file(argv[1], NEW_FILE);
    OK(MPI_File_set_view(file, rank * RUN * sizeof(int), MPI_INT, runs, "native", MPI_INFO_NULL));
    OK(MPI_File_write_at_all(file, 0, values, COUNT, MPI_INT, MPI_STATUS_IGNORE));
    settle(file);
    OK(MPI_File_read_at_all(file, 0, back, COUNT, MPI_INT, MPI_STATUS_IGNORE));
    CHECK(!memcmp(values, back, sizeof back));

    OK(MPI_File_set_atomicity(file, 1));
    memset(back, 0, sizeof back);
    OK(MPI_File_write_at(file, 0, values, COUNT, MPI_INT, MPI_STATUS_IGNORE));
    OK(MPI_File_read_at(file, 0, back, COUNT, MPI_INT, MPI_STATUS_IGNORE));
    CHECK(!memcmp(values, back, sizeof back));
    OK(MPI_File_set_atomicity(file, 0));

    if (argc > 2) {
        MPI_Barrier(WORLD);
        if (rank == 0) CHECK(!kill(atoi(argv[2]), SIGKILL));
        MPI_Barrier(WORLD);
        FAILS(MPI_File_write_at_all(file, 0, values, COUNT, MPI_INT, MPI_STATUS_IGNORE), MPI_ERR_IO);
        FAILS(MPI_File_close(&file), MPI_ERR_IO);
    } else {
        OK(MPI_File_close(&file));
    }
    MPI_Type_free(&runs);
    return MPI_Finalize();
}
