/* Writes, reads and deletes members of the archive argv[1], beside a plain file
 * that has a member's name. */
#include "check.h"

enum { COUNT = 20000 };

static MPI_Info naming(const char *hint, const char *archive) {
    MPI_Info info;
    MPI_Info_create(&info);
    MPI_Info_set(info, hint, archive);
    return info;
}

int main(int argc, char **argv) {
    static int values[COUNT], back[COUNT];
    MPI_Init(&argc, &argv);
    find_place();
    MPI_Info container = naming("collio_container", argv[1]), superfile = naming("collio_superfile", argv[1]);
    MPI_File file = open_file("gone", NEW_FILE);
    OK(MPI_File_close(&file));

    char name[32];
    snprintf(name, sizeof name, "ranks/%d", rank);
    OK(MPI_File_open(MPI_COMM_SELF, name, NEW_FILE, container, &file));
    OK(MPI_File_write(file, name, strlen(name), MPI_CHAR, MPI_STATUS_IGNORE));
    OK(MPI_File_close(&file));

    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < COUNT; i++) values[i] = rank * COUNT + i + round;
        OK(MPI_File_open(WORLD, "field", NEW_FILE, superfile, &file));
        OK(MPI_File_write_at_all(file, rank * sizeof values, values, COUNT, MPI_INT, MPI_STATUS_IGNORE));
        OK(MPI_File_close(&file));
        OK(MPI_File_open(WORLD, "field", MPI_MODE_RDONLY, superfile, &file));
        OK(MPI_File_read_at(file, rank * sizeof values, back, COUNT, MPI_INT, MPI_STATUS_IGNORE));
        CHECK(!memcmp(values, back, sizeof back));
        OK(MPI_File_close(&file));
    }

    OK(MPI_File_open(WORLD, "gone", NEW_FILE, container, &file));
    OK(MPI_File_close(&file));
    if (rank == 0) {
        OK(MPI_File_delete("gone", container));
        FAILS(MPI_File_delete("gone", container), MPI_ERR_NO_SUCH_FILE);
        CHECK(!access("gone", F_OK));
    }
    MPI_Info_free(&container);
    MPI_Info_free(&superfile);
    return MPI_Finalize();
}
