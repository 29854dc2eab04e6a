/* Moves more than 2^32 bytes in one call, and checks the count in the status. */
#include "check.h"

#include <sys/mman.h>

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    find_place();
    const MPI_Count piece = (1 << 20) + 1, pieces = 1 << 12, size = piece * pieces;
    MPI_Count moved;
    MPI_Status status;
    MPI_File f = open_file("big", NEW_FILE | MPI_MODE_DELETE_ON_CLOSE);

    /* Untouched pages cost nothing to write from. */
    char *data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0), end = 0;
    CHECK(data != MAP_FAILED);
    data[size - 1] = 'z';
#if MPI_VERSION >= 4
    OK(MPI_File_write_all_c(f, data, size, MPI_BYTE, &status));
#else
    MPI_Datatype type;
    MPI_Type_contiguous(piece, MPI_BYTE, &type);
    MPI_Type_commit(&type);
    OK(MPI_File_write_all(f, data, pieces, type, &status));
    EQUAL(count_of(&status, type), pieces);
    MPI_Type_free(&type);
#endif
    MPI_Get_elements_x(&status, MPI_BYTE, &moved);
    EQUAL(moved, size);
    OK(MPI_File_read_at(f, size - 1, &end, 1, MPI_BYTE, MPI_STATUS_IGNORE));
    EQUAL(end, 'z');
    OK(MPI_File_close(&f));
    return MPI_Finalize();
}
